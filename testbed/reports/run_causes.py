"""The report's section on why limits were broken."""

from testbed.reports.causes import Episode, episodes
from testbed.reports.page import Block, Note, Notes, Section
from testbed.reports.run_data import RunData
from testbed.wording import counted

_MOST_OPEN = 5
_MOST_FOLDED = 200


def cause_sections(run: RunData) -> list[Section]:
    """One section, or none if every limit held."""
    found = episodes(run)
    if not found:
        return []
    worst_first = sorted(found, key=lambda episode: -episode.severity)
    most = _MOST_OPEN if len(found) > _MOST_OPEN + 1 else len(found)
    rest = worst_first[most : most + _MOST_FOLDED]
    blocks: list[Block] = [Notes(_notes(run, worst_first[:most]))]
    if rest:
        blocks.insert(0, f"These are the worst {most} of {counted(len(found), 'episode')}, in order of time.")
        which = "other" if most + len(rest) == len(found) else "next worst"
        blocks.append(Notes(_notes(run, rest), folded_under=f"The {which} {len(rest)} episodes"))
    title = "Why limits were broken" if run.simulated else "Where the plan breaks limits"
    return [Section("Causes", title, blocks)]


def _notes(run: RunData, shown: list[Episode]) -> list[Note]:
    return [
        Note(head=each.what, text=f"{each.cause} {each.response}", moment=(run.last_stage, each.worst_step))
        for each in sorted(shown, key=lambda episode: episode.start)
    ]
