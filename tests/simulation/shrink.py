"""Cuts a failing story down to one that is short, and breaks the same rule."""

from dataclasses import replace

from tests.simulation.story import Box, is_valid


def shrunk(story, fails):
    """`fails(story)` says whether a story still breaks the rule. No single step of `_simpler` is left to take."""
    while True:
        before = story
        for index in reversed(range(len(story.happenings))):
            shorter = replace(story, happenings=story.happenings[:index] + story.happenings[index + 1 :])
            story = shorter if fails(shorter) else story
        while simpler := next((each for each in _simpler(story) if is_valid(each.settings) and fails(each)), None):
            story = simpler
        if story is before:
            return story


def _simpler(story):
    boxes = story.boxes
    for index, box in enumerate(boxes):
        if len(boxes) > 1:
            yield replace(story, boxes=boxes[:index] + boxes[index + 1 :])
        for simpler in _plainer(box):
            yield replace(story, boxes=(*boxes[:index], simpler, *boxes[index + 1 :]))
    for keys in (("meter", "mqtt", "pv", "battery"), ("battery",), ("pv",)):
        if keys[0] in story.sections:
            yield replace(story, sections={key: value for key, value in story.sections.items() if key not in keys})
    if story.store_latency_s:
        yield replace(story, store_latency_s=0.0)


def _plainer(box):
    if box.personality != "standard":
        settings = {key: value for key, value in box.settings.items() if key != "dialect"}
        yield replace(box, personality="standard", settings=settings)
    for name in ("leftovers", "car", "powered_at"):
        if getattr(box, name) != getattr(Box, name):
            yield replace(box, **{name: getattr(Box, name)})
    for name in ("connectors", "max_current_a", "phases", "priority"):
        if name in box.settings:
            yield replace(box, settings={key: value for key, value in box.settings.items() if key != name})
