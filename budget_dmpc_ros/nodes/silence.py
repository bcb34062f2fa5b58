"""Explains a silent topic from the ROS graph, by naming the topics that the user may have meant."""

import difflib
from typing import Any

from budget_dmpc_ros.nodes.runtime import FormationNode

MAX_LISTED_TOPICS = 8


def similar_topics(node: FormationNode, topic: str, kind: Any) -> list[str]:
    """Return the topics of the message type `kind` that have a publisher, those most like `topic` first."""
    package = kind.__module__.partition(".")[0]
    type_name = f"{package}/msg/{kind.__name__}"
    of_type = [name for name, type_names in node.get_topic_names_and_types() if type_name in type_names]
    published = [name for name in of_type if node.count_publishers(name)]
    return sorted(published, key=lambda name: (-difflib.SequenceMatcher(None, name, topic).ratio(), name))


def format_topics(topics: list[str]) -> str:
    """Return the first few topics as a list for a message."""
    text = ", ".join(topics[:MAX_LISTED_TOPICS])
    return f"{text}, ..." if len(topics) > MAX_LISTED_TOPICS else text


def describe_silence(node: FormationNode, subscription: Any) -> str:
    """Return a message that a subscription's topic is silent, which names the other topics of its type."""
    topic = subscription.topic_name
    kind = subscription.msg_type
    others = [name for name in similar_topics(node, topic, kind) if name != topic]
    if others:
        hint = f"{kind.__name__} is published on {format_topics(others)}"
    else:
        hint = f"no other topic has {kind.__name__}"
    return f"{topic} is silent ({node.publisher_count(subscription)} publishers); {hint}"
