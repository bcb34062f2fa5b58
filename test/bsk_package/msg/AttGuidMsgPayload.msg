builtin_interfaces/Time stamp
float64[3] sigma_br
float64[3] omega_br_b
float64[3] omega_rn_b
float64[3] domega_rn_b
