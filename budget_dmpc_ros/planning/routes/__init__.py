"""Ways round the keep-outs, and turns in narrow places. Routes only shape the cost, so nothing here is trusted."""
