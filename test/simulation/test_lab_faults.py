"""The faults of real labs, rehearsed: each is named, and none is certified with the true limits broken."""

import pytest
from flights import HEAD_ON, flight, formation_of, scenario

import budget_dmpc_ros as dmpc
from budget_dmpc_ros.analysis.report.page import write_report
from budget_dmpc_ros.certificate.packets import OFF_PLAN
from budget_dmpc_ros.errors import ScenarioError
from trials.faults.lab import LAB_FAULTS, LabFlight
from trials.scenarios.lab import LAB, healthy_lab


@pytest.mark.parametrize("name", LAB_FAULTS)
def test_a_fault_is_named_and_does_no_more_harm_than_it_may(name):
    assert LabFlight(LAB_FAULTS[name]).shortfalls() == []


@pytest.mark.parametrize("name", ["Exchanged in flight", "Yaw off by 90°", "Millimetres", "Frozen in flight for good"])
@pytest.mark.parametrize(
    "settings",
    [("vehicle.planar=false", "plant.source=odom"), ("plant.sensor_rate=null", "controller.sample_time=0.1")],
)
def test_a_fault_is_named_in_space_on_odometry_and_with_one_state_a_sample(name, settings):
    assert LabFlight(LAB_FAULTS[name], *settings).shortfalls() == []


@pytest.mark.parametrize("seed", range(4))
def test_a_healthy_flight_raises_no_alarm(seed):
    summary = flight(healthy_lab(seed)).check_arrived().summary
    assert summary["alarms"] == []


def test_a_fault_shows_in_the_record_the_audit_and_the_report(tmp_path):
    faults = "faults.sensor=[{agent: a, yaw_deg: 180}, {agent: b, time: 1, frozen: true}]"
    run = dmpc.simulate(dmpc.load_scenario(LAB, [faults, "steps=10"]), out=tmp_path)
    result = dmpc.audit(tmp_path)
    page = write_report(tmp_path).read_text(encoding="utf-8")
    assert not run.certified
    assert {"condition", "sensor", "measurement"} <= set(result.counts)
    assert not {"claim", "command", "summary.json"} & set(result.counts)
    for words in ("is its yaw wrong", "is frozen", "thrust cut", "no measurement", "injected sensor fault"):
        assert words in page


@pytest.mark.parametrize(
    "settings",
    [
        ["faults.sensor=[{offset: [0.3, 0, 0], every: 5}]"],
        ["plant.command_delay=0.3"],
        ["plant.sensor_rate=50", "plant.source=pose"],
    ],
)
def test_a_run_with_outliers_delay_or_poses_alone_passes_its_audit_on_the_nominal_plant(tmp_path, settings):
    settings = [*settings, "steps=25", "controller.tracking_bound=0.02", "controller.attitude_tracking_bound=0.3"]
    assert dmpc.simulate(dmpc.load_scenario(HEAD_ON, settings), out=tmp_path).certified
    assert dmpc.audit(tmp_path).passed


def test_a_sensor_that_drifts_slowly_is_believed_and_only_the_truth_shows_it():
    drift = [{"agent": "a", "time": 0.1 * n, "offset": [0, 0.001, 0]} for n in range(1, 120)]
    run = flight({**LAB, "faults": {"sensor": drift}}, "steps=30")
    assert all(status.certified for status in run.statuses)
    assert not run.summary["certified"]


def test_an_agent_that_restarts_on_poses_alone_waits_for_its_velocity_and_rejoins():
    run = flight(LAB, "controller.sample_time=0.1", "faults.crashes=[{node: a, time: 1, duration: 0.5}]")
    assert run.summary["arrived"]
    assert not run.summary["alarms"]
    assert run.frames[-2].statuses[0].certified


def test_a_vehicle_that_has_coasted_far_outside_the_box_rejoins():
    faults = "faults={crashes: [{node: sc1, time: 1, duration: 10}]}", "plant.on_silence=coast", "world.box=[2, 2, 2]"
    run = flight(scenario([[0, 0, 0]], [[1.5, 0, 0]]), *faults)
    assert run.states[:, 0, 0].max() > 3.2
    assert run.summary["arrived"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["faults.sensor=[{agent: c}]"], "no agent is named 'c'"),
        (["faults.vehicle=[{agent: c}]"], "no agent is named 'c'"),
        (["faults.sensor=[{agent: a, exchanged_with: c}]"], "no agent is named 'c'"),
        (["faults.sensor=[{agent: a, exchanged_with: a}]"], "name another agent"),
        (["faults.sensor=[{frame: map}]"], "a frame that all share"),
        (["faults.sensor=[{world_twist: true}]"], "a pose has no twist"),
        (["faults.sensor=[{bunch: 0.1}]", "plant.sensor_rate=null"], "set plant.sensor_rate"),
        (["faults.sensor=[{frozen: true}]", "plant.model=external"], "only a simulated sensor"),
        (["faults.vehicle=[{force: [1, 0, 0]}]", "plant.model=external"], "only a simulated vehicle"),
        (["faults.vehicle=[{acceleration: [0, 0, -1]}]"], "feels only Fx, Fy"),
        (["plant.sensor_rate=1"], "2.5 to 1250 Hz"),
        (["plant.command_delay=0.1", "faults.sensor=[{delay: 40}]"], "at most 100 samples"),
    ],
)
def test_a_fault_that_cannot_be_simulated_is_refused_by_name(settings, words):
    with pytest.raises(ScenarioError, match=words):
        formation_of(LAB, *settings)


def test_the_digest_changes_with_a_command_delay_and_not_with_a_fault():
    digests = [
        formation_of(HEAD_ON, *s).digest for s in ([], ["faults.sensor=[{frozen: true}]"], ["plant.command_delay=0.1"])
    ]
    assert digests[0] == digests[1] != digests[2]


@pytest.mark.parametrize(
    ("fault", "words"), [("frozen: true", "has no fresh measurement"), ("yaw_deg: 90", "has cut its thrust")]
)
def test_even_a_distant_agent_is_told_of_a_lost_measurement_or_a_cut_thrust(fault, words):
    far = scenario([[0, 0, 0], [50, 0, 0]], [[0, 5, 0], [50, 0, 0]], steps=30, plant={"model": "continuous"})
    time = 0.5 if "frozen" in fault else 0.0
    frames = flight(far, f"faults.sensor=[{{agent: sc1, time: {time}, {fault}}}]").frames[:-1]
    first = next(frame.step for frame in frames if frame.statuses[0].condition > OFF_PLAN)
    assert frames[first].statuses[1].certified
    assert all(frame.statuses[1].failures == [f"sc1 {words}"] for frame in frames[first + 2 :])


def test_a_distant_neighbour_hears_at_once_of_a_vehicle_that_is_thrown_at_it():
    parked = scenario([[0, 0, 0], [6, 0, 0]], [[0, 0, 0], [6, 0, 0]], steps=20)
    frames = flight(parked, "faults.pushes=[{agent: sc1, time: 1, displacement: [5.5, 0, 0]}]").frames[:-1]
    restart = next(frame.step for frame in frames if frame.shifts[0].anchor)
    assert not frames[restart].statuses[1].neighbours.size
    assert not frames[restart + 1].statuses[1].certified


def test_a_blind_vehicle_that_cannot_stop_in_time_sends_plans_that_follow_the_model(tmp_path):
    faults = (
        "faults={pushes: [{agent: sc1, time: 0.5, velocity: [0, 2, 0]}], sensor: [{agent: sc1, time: 0.8, lost: true}]}"
    )
    dmpc.simulate(dmpc.load_scenario(HEAD_ON, [faults, "steps=30"]), out=tmp_path)
    counts = dmpc.audit(tmp_path).counts
    assert counts["terminal"]
    assert counts["measurement"]
    assert not {"dynamics", "claim"} & set(counts)


@pytest.mark.parametrize(("name", "scale"), [("orbit_swap", 100), ("translate3", 1000)])
def test_wrong_units_get_no_thrust_in_an_orbit_without_a_box(name, scale):
    run = flight(name, f"faults.sensor=[{{scale: {scale}}}]", "steps=15")
    assert not any(status.command.any() for status in run.statuses)
    assert "metres?" in run.summary["alarms"][0]


@pytest.mark.parametrize(("bunch", "rate"), [(0.2, 100), (0.05, 30)])
def test_bunched_measurements_are_recognised_before_the_first_step(bunch, rate):
    settings = f"faults.sensor=[{{bunch: {bunch}}}]", f"plant.sensor_rate={rate}", "controller.sample_time=0.1"
    assert flight(LAB, *settings, "steps=15").summary["certified"]
