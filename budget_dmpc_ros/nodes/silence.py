"""What the graph tells of a topic on which nothing comes."""

import difflib
from typing import Any

from budget_dmpc_ros.nodes.runtime import FormationNode

MOST_LISTED = 8


def similar_topics(node: FormationNode, topic: str, kind: Any) -> list[str]:
    """The topics of the message type `kind` that have a publisher, those most like `topic` first."""
    wanted = f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
    found = [
        name for name, kinds in node.get_topic_names_and_types() if wanted in kinds and node.count_publishers(name)
    ]
    return sorted(found, key=lambda name: (-difflib.SequenceMatcher(None, name, topic).ratio(), name))


def format_topics(topics: list[str]) -> str:
    """The first few."""
    return ", ".join(topics[:MOST_LISTED]) + (", ..." if topics[MOST_LISTED:] else "")


def describe_silence(node: FormationNode, subscription: Any) -> str:
    """That a topic is silent, and which others of its type there are."""
    topic, kind = subscription.topic_name, subscription.msg_type
    others = [name for name in similar_topics(node, topic, kind) if name != topic]
    where = (
        f"{kind.__name__} is published on {format_topics(others)}" if others else f"no other topic has {kind.__name__}"
    )
    return f"{topic} is silent ({node.publisher_count(subscription)} publishers); {where}"
