"""The sample lists of --keep and --remove."""

import re
from collections.abc import Sequence

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError, display_name, some
from qscan_cli.base.log import count, log
from qscan_cli.cohort.ids import Genotyped, Overlap, short_name
from qscan_cli.files.tables import ID_HEADERS, log_passed_over, plain
from qscan_cli.files.text import read_lines

HEADER_WITHIN = 5  # lines


class SampleFinder:
    def __init__(self, genotyped: Genotyped, table_fids: Sequence[str | None]) -> None:
        """`table_fids` are the samples' FIDs in the trait tables."""
        self._genotyped = genotyped
        self._fids = genotyped.fids or table_fids
        self._by_full_name = {name: k for k, name in enumerate(genotyped.full_names())}
        spellings = genotyped.short_names(), genotyped.aliases, genotyped.names
        self._by_id = {name: k for names in spellings for k, name in enumerate(names) if name}

    def listed(self, path: str) -> Array:
        """Mark the genotyped samples that a file names."""
        name = display_name(path)
        entries, has_header = self._entries(path)
        marked = np.zeros(len(self._fids), bool)
        unknown = []
        unread = []
        for words in entries:
            if (k := self._find(words)) is None:
                unknown.append(words[:2])
            else:
                marked[k] = True
            is_fid_and_iid = has_header or (k is not None and len(words) > 1 and self._fids[k] == words[0])
            if not is_fid_and_iid:
                unread += [part for word in words for part in {word, *words_of(word)} if part in self._by_id]
        # FIDs that are IDs themselves are at most as many as the samples that they go with.
        if not has_header and len({words[0] for words in entries if words[0] in self._by_id}) > marked.sum():
            raise QscanError(
                f"{name}: its first column holds sample IDs, but two columns are read as FID IID; "
                "keep only the IDs, one a line, or put the line #IID above them"
            )
        if dropped := list(dict.fromkeys(word for word in unread if not marked[self._by_id[word]])):
            log.warning(
                f"{name}: its lines are read as one ID or as FID IID, so {count(len(dropped), 'other ID')} in them "
                f"({some(dropped)}) are not taken as listed; if they are meant, write one ID a line"
            )
        self._account(name, len(entries), unknown, marked)
        return marked

    def _entries(self, path: str) -> tuple[list[list[str]], bool]:
        """Return the entries, each an ID or FID IID and then the rest of its line; and whether a header says which."""
        header, lines = self._header_and_lines(path)
        if "iid" in header:
            columns = [header.index(name) for name in ("fid", "iid") if name in header]
            return [[row[column] for column in columns] if len(row) > max(columns) else row for row in lines], True
        if any(len(set(words)) == len(words) > 2 and self._by_id.keys() >= set(words) for words in lines) and not any(
            len(words) > 1 and self._fids[self._by_id[words[1]]] == words[0]
            for words in lines
            if set(words[1:2]) & self._by_id.keys()
        ):
            return [[word] for words in lines for word in words], False  # many IDs a line
        return lines, False

    def _header_and_lines(self, path: str) -> tuple[list[str], list[list[str]]]:
        """Return the words of the header, if there is one, and of each line that is neither a title nor a comment."""
        numbered = [(k, words) for k, line in enumerate(read_lines(path), 1) if (words := words_of(line.strip()))]
        headers = ((k, words) for k, words in numbered[:HEADER_WITHIN] if self._is_header(words))
        header_line, header = next(headers, (0, []))
        lines = []
        passed_over = []
        for k, words in numbered:
            is_comment = words[0][0] == "#" and words[0] not in self._by_id
            if is_comment or (k <= header_line and self._find(words) is None):
                passed_over.append((k, " ".join(words)))
            else:
                lines.append(words)
        log_passed_over(display_name(path), passed_over)
        return [plain(word) for word in header], lines

    def _is_header(self, words: list[str]) -> bool:
        header = [plain(word) for word in words]
        return words[0] not in self._by_id and ("iid" in header or (len(header) == 1 and header[0] in ID_HEADERS))

    def _find(self, words: list[str]) -> int | None:
        k = self._by_full_name.get("_".join(words[:2]), self._by_id.get(" ".join(words)))  # one ID may hold spaces
        if k is None and len(words) > 1 and (k := self._by_id.get(words[1])) is not None and self._genotyped.fids:
            no_fid = ("0", words[1])
            if words[0] not in no_fid and self._genotyped.fids[k] not in no_fid:
                log.warning(
                    f"the listed {words[0]} {words[1]} is not taken for the genotyped {self._fids[k]} {words[1]}"
                )
                return None
        return self._by_id.get(short_name(words[:2][-1])) if k is None else k

    def _account(self, name: str, n_entries: int, unknown: list[list[str]], marked: Array) -> None:
        if not n_entries:
            log.info(f"{name} lists no samples.")
        elif unknown:
            shown = some(map(" ".join, unknown))
            log.info(f"{name}: {len(unknown):,} of its {count(n_entries, 'line')} name nobody genotyped ({shown}).")
            ids = [words[-1] for words in unknown]
            Overlap(n_entries, ids, len(marked), np.flatnonzero(~marked)).warn(name, self._genotyped)


def read_words(path: str) -> list[list[str]]:
    return [words for line in read_lines(path) if (words := words_of(line.strip()))]


def words_of(line: str) -> list[str]:
    words = line.split("\t") if "\t" in line else re.split(r"[ ,;]+", line)
    return [word for word in (word.strip().strip("\"'") for word in words) if word]
