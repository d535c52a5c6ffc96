"""A python-ndn application: peer.py produce|produce-v1|repo|consume PREFIX FILE."""

import asyncio
import sys
from pathlib import Path

from ndn import app, appv2
from ndn.app_support.segment_fetcher import segment_fetcher
from ndn.encoding import Component, MetaInfo, Name, make_data
from ndn.security import DigestSha256Signer, KeychainDigest
from ndn.types import InterestNack
from ndn_python_repo import ReadHandle, SqliteStorage

SEGMENT_SIZE = 4000
METADATA = Component.from_str("32=metadata")


class Source:
    """A file whose version goes up whenever its bytes change."""

    def __init__(self, path):
        self.path, self.content, self.version = path, None, 0

    def latest(self):
        if (content := self.path.read_bytes()) != self.content:
            self.content, self.version = content, self.version + 1
        return self.content, self.version


def answer(prefix, source, name, signer=None):
    """The Data for an Interest, or None. Only the last segment has a FinalBlockId."""
    content, number = source.latest()
    version = [*prefix, Component.from_version(number)]
    if Name.is_prefix([*prefix, METADATA], name):
        name = [*name, Component.from_version(1), Component.from_segment(0)]
        meta, payload = MetaInfo(freshness_period=10), Name.to_bytes(version)
    else:
        is_segment = Component.get_type(name[-1]) == Component.TYPE_SEGMENT
        segment = Component.to_number(name[-1]) if is_segment else 0
        start, end = segment * SEGMENT_SIZE, (segment + 1) * SEGMENT_SIZE
        if start >= len(content):
            return None
        name = [*version, Component.from_segment(segment)]
        last = name[-1] if end >= len(content) else None
        meta = MetaInfo(freshness_period=3_600_000, final_block_id=last)
        payload = content[start:end]
    return make_data(name, meta, payload, signer=signer or DigestSha256Signer())


def announce(registered):
    if not registered:
        sys.exit("the registration failed")
    print("registered", file=sys.stderr, flush=True)


def produce(prefix, path):
    node, source = appv2.NDNApp(), Source(path)

    def on_interest(name, _parameters, reply, _context):
        if data := answer(prefix, source, name):
            reply(data)

    async def start():
        node.attach_handler(prefix, on_interest)
        announce(await node.register(prefix))

    node.run_forever(start())


def produce_v1(prefix, path):
    node, source = app.NDNApp(keychain=KeychainDigest()), Source(path)

    def on_interest(name, _interest, _parameters):
        if data := answer(prefix, source, name):
            node.put_raw_packet(data)

    async def start():
        announce(await node.register(prefix, on_interest))

    node.run_forever(start())


def repo(prefix, path):
    """ndn-python-repo's storage and its answers, holding a file as its putfile cuts it."""
    node, content = app.NDNApp(keychain=KeychainDigest()), path.read_bytes()
    starts = range(0, len(content), SEGMENT_SIZE)
    last = Component.from_segment(len(starts) - 1)

    async def start():
        storage = SqliteStorage("repo.db")
        for segment, at in enumerate(starts):
            name = [*prefix, Component.from_segment(segment)]
            part = content[at : at + SEGMENT_SIZE]
            data = node.prepare_data(
                name, part, freshness_period=0, final_block_id=last
            )
            storage.put_data_packet(name, bytes(data))
        handle = ReadHandle(node, storage, {"repo_config": {"register_root": False}})
        handle.listen(prefix[:1])

    node.run_forever(start())


def download(node, prefix, **options):
    async def fetch():
        try:
            parts = segment_fetcher(node, prefix, **options)
            return b"".join([bytes(part) async for part in parts])
        finally:
            node.shutdown()

    async def start():
        fetched.append(asyncio.ensure_future(fetch()))

    fetched = []
    node.run_forever(start())
    return fetched[0].result()


def consume(prefix, path):
    try:
        path.write_bytes(download(app.NDNApp(keychain=KeychainDigest()), prefix))
    except InterestNack as nack:
        sys.exit(f"Nack {nack.reason}")


if __name__ == "__main__":
    roles = {
        "produce": produce,
        "produce-v1": produce_v1,
        "repo": repo,
        "consume": consume,
    }
    role = roles[sys.argv[1]]
    role(Name.from_str(sys.argv[2]), Path(sys.argv[3]))
