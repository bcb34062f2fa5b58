"""The generated messages load, and are those of the .msg files that ship with the package."""

import pytest
from rclpy.serialization import deserialize_message, serialize_message
from rclpy.type_support import check_for_type_support
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from budget_dmpc_ros import action, msg
from budget_dmpc_ros.resources import share_dir

DEFINITIONS = sorted((share_dir() / "msg").glob("*.msg"))


def test_every_definition_has_a_class_and_no_other_exists():
    assert DEFINITIONS
    assert {name for name in dir(msg) if name[0].isupper()} == {path.stem for path in DEFINITIONS}


def test_every_action_has_a_class_whose_type_support_loads():
    names = {path.stem for path in (share_dir() / "action").glob("*.action")}
    assert names == {"FlyFormation", "FlyTo"}
    for name in names:
        check_for_type_support(getattr(action, name))
        assert getattr(action, name)._TYPE_SUPPORT is not None


@pytest.mark.parametrize("path", DEFINITIONS, ids=lambda path: path.stem)
def test_the_compiled_type_support_agrees_with_the_definition(path):
    name = f"budget_dmpc_ros/msg/{path.stem}"
    store = get_typestore(Stores.ROS2_JAZZY)
    for other in DEFINITIONS:
        store.register(get_types_from_msg(other.read_text(encoding="utf-8"), f"budget_dmpc_ros/msg/{other.stem}"))
    kind = getattr(msg, path.stem)
    fields = kind.get_fields_and_field_types()
    assert list(fields) == [field for field, _ in store.fielddefs[name][1]]

    # rclpy pads a message for each empty array of 8-byte numbers, which rosbags refuses.
    arrays = {field: [0.5] for field, form in fields.items() if form == "sequence<double>"}
    arrays |= {field: [5] for field, form in fields.items() if form == "sequence<int64>"}
    values = {"sender": "sc1", "step": 7} if "step" in fields else {next(iter(fields)): 7.0}
    if path.stem == "Envelope":
        values = {"listening": True}
    if path.stem == "AgentGoal":
        values = {"relative_to": "sc1"}
    sent = kind(**values, **arrays)
    read = store.deserialize_cdr(serialize_message(sent), name)
    assert {field: getattr(read, field) for field in values} == values
    assert deserialize_message(bytes(store.serialize_cdr(read, name)), kind) == sent
