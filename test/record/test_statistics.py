"""How the summary counts missed deadlines and late rounds."""

from flights import HEAD_ON, flight

from budget_dmpc_ros.protocol.timing import BarrierDeadlines


def test_a_sample_is_one_missed_deadline_however_many_agents_miss_packets_in_it():
    run = flight(HEAD_ON, "faults.packet_loss=0.15", "steps=12")
    missing = [status.step for status in run.statuses if status.missed_packets]
    assert 0 < run.summary["missed_deadlines"] == len(set(missing)) < len(missing)


def test_rounds_that_a_simulated_plant_waits_for_are_late_but_miss_no_deadline(monkeypatch):
    pass_barrier = BarrierDeadlines.pass_barrier

    def after_the_next_state_has_come(deadlines, missing):
        deadlines.note_sample_due()
        pass_barrier(deadlines, missing)

    monkeypatch.setattr(BarrierDeadlines, "pass_barrier", after_the_next_state_has_come)
    summary = flight(HEAD_ON, "steps=4").summary
    assert (summary["missed_packets"], summary["missed_deadlines"], summary["late_rounds"]) == (0, 0, 2 * 4)
