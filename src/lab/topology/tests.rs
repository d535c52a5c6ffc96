use std::time::Duration;

use proptest::prelude::*;
use rand::SeedableRng;

use super::*;
use crate::lab::LinkSpec;
use crate::testing::seeded;

const DEFAULT: LinkSpec = LinkSpec::new(Duration::from_millis(7));

const GRAPHML: &str = r#"<?xml version="1.0" encoding="ISO-8859-1"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="n" for="node" attr.name="label"/> <key id="d" for="edge" attr.name="Delay"/>
  <key id="y" for="node" attr.name="Latitude"/> <key id="x" for="node" attr.name="Longitude"/>
  <key id="s" for="edge" attr.name="LinkSpeedRaw"/>
  <graph>
    <edge source="0" target="1"><data key="s">1e9</data></edge>
    <node id="0"><data key="n">Zürich</data><data key="y">0</data><data key="x">0</data></node>
    <node id="1"><data key="n">None</data><data key="y">0</data><data key="x">9</data></node>
    <node id="2"><data key="n">None</data></node>
    <edge source="1" target="2"/>
    <edge source="2" target="0"><data key="d">1.5</data></edge>
  </graph>
</graphml>"#;
const MINI_NDN: &str =
    "[nodes]\na: _ radius=1\nb: _\n[switches]\ns: _\n[links]\na:s delay=1.5ms bw=10 loss=5\ns:b\n";
const NDNSIM: &str = "# tree\nrouter\na NA 1 2\nb NA 3 4\nlink\na b 10Mbps 1 5ms 100 ns3::RateErrorModel,ErrorUnit=ERROR_UNIT_PACKET,ErrorRate=0.1\n";
const EDGES: &str = "source,target,delay\na,b,1.5\nb,c,20\n";

fn graph(bytes: impl AsRef<[u8]>) -> Graph {
    Draft::parse(Path::new("net"), bytes.as_ref()).unwrap().finish(DEFAULT)
}

/// Each link as `a-b MICROSECONDS`.
fn links(text: &str) -> Vec<String> {
    let Graph { nodes, links, .. } = graph(text);
    let show = |([a, b], link): &([usize; 2], LinkSpec)| {
        format!("{}-{} {}", nodes[*a].name, nodes[*b].name, link.delay.as_micros())
    };
    links.iter().map(show).collect()
}

fn error(text: &str) -> String {
    Draft::parse(Path::new("net"), text.as_bytes()).unwrap_err().to_string()
}

#[test]
fn graphml_takes_delays_from_data_then_coordinates_then_the_default() {
    // Nine degrees of the equator are 1,000.8 km.
    assert_eq!(links(GRAPHML), ["Zürich-None 5004", "None-None-2 7000", "None-2-Zürich 1500"]);
    assert_eq!(graph(GRAPHML).links[0].1.bandwidth, Some(1_000_000_000));
    assert_eq!(graph(encoding_rs::WINDOWS_1252.encode(GRAPHML).0), graph(GRAPHML));
}

#[test]
fn emulator_files_keep_their_link_properties() {
    let millis = |millis: f64| LinkSpec::new(Duration::from_secs_f64(millis / 1000.0));
    let expected = [([0, 2], millis(1.5).bandwidth(10_000_000).loss(0.05)), ([2, 1], DEFAULT)];
    assert_eq!(graph(MINI_NDN).links, expected);
    let untidy = "[NODES] \r\n a : _\r\nb:\r\ns:\r\n[Links]\r\n A : s  DELAY = 1,5 MS bw='10' loss=5% # x\r\n\r\ns:b";
    assert_eq!(graph(untidy), graph(MINI_NDN));
    assert_eq!(graph(NDNSIM).links, [([0, 1], millis(5.0).bandwidth(10_000_000).loss(0.1))]);
}

#[test]
fn edge_lists_read_the_same_however_they_were_saved() {
    for text in [
        EDGES,
        "a b 1.5\nb c 20",
        "a b 1,5\nb c 20",
        "a\tb\t1.5ms\r\n\r\nb\tc\t0.02s\r\n",
        "\u{feff}My links;;\n;;\nFrom;To;Delay (ms)\n a ; b ; 1,5\n;;\nb;c;20\n",
        "sep=,\n\"a\",\"b\",\"1,5\"\n\"b\",\"c\",\"20\"\n",
        "Links of our network\na, b, 1.5\nb, c, 20 # slow\n",
        "id,latency_us,target,source\n1,1500,b,a\n2,20000,c,b\n",
        "a b 1.5\nb a 3\na a 1\nb c 20\n",
    ] {
        assert_eq!(links(text), ["a-b 1500", "b-c 20000"], "{text:?}");
    }
    let utf16: Vec<_> = EDGES.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(graph(utf16), graph(EDGES));
}

#[test]
fn a_heading_gives_the_unit_of_bandwidth_and_loss() {
    for (heading, expected) in [
        ("bandwidth,loss", DEFAULT.bandwidth(10_000_000).loss(0.5)),
        ("bandwidth (kbps),loss_percent", DEFAULT.bandwidth(10_000).loss(0.005)),
        ("Bandwidth (MBps),Loss (%)", DEFAULT.bandwidth(80_000_000).loss(0.005)),
    ] {
        let links = graph(format!("source,target,{heading}\na,b,10,0.5")).links;
        assert_eq!(links, [([0, 1], expected)], "{heading}");
    }
}

#[test]
fn one_column_shows_the_decimal_mark_of_the_others() {
    for row in ["a;b;1,5;1.000", "a;b;1.5;1,000"] {
        let (_, link) = graph(format!("from;to;delay;bandwidth\n{row}")).links[0];
        assert_eq!((link.delay.as_micros(), link.bandwidth), (1500, Some(1_000_000_000)), "{row}");
    }
}

#[test]
fn names_may_hold_commas_and_spaces() {
    assert_eq!(links("A,+CA1 B,+NY2 3\nB,+NY2 A,+CA1 3"), ["A,+CA1-B,+NY2 3000"]);
    assert_eq!(links("New York,Oslo\nOslo,Rome"), ["New York-Oslo 7000", "Oslo-Rome 7000"]);
    assert_eq!(links("0 1 {}\n1 2 {}"), ["0-1 7000", "1-2 7000"]);
    assert_eq!(links("1 @A,+B bb (1) &1 -> <2> {-9} =x r0\n-9 =y r1"), ["1-2 7000"]);
}

#[test]
fn mistakes_name_their_line_and_cause() {
    for (text, expected) in [
        ("a b 1\nb c fast", "net:2: the delay \"fast\" is not a number"),
        ("a b 1\nb c -1", "net:2: the delay \"-1\" is not a number of 0 or more"),
        ("a;b;1,234", "net:1: the delay \"1,234\" has a comma"),
        ("a b 1\n\nc", "net:3: expected two routers"),
        ("a b 99999", "net:1: a link's delay is over the limit"),
        ("[nodes]\na: _\n[links]\na:z", "net:4: the link names `z`"),
        ("router\na\nb\nlink\na b 5ms", "net:5: \"5ms\" is not a bandwidth"),
        (
            "<graphml>\n<node id='a'/>\n<edge source='a' target='b'/></graphml>",
            "net:3: an edge's target is `b`",
        ),
        ("<graphml>\n<node id='a'>\n</graphml>", "net:3: is not well-formed XML"),
        ("graph [\n node [\n", "net: is in GML"),
        ("digraph net {\na -> b\n}", "net: is in DOT"),
        ("a -- b\na -- c\na -- d", "net:1: has \"--\" between"),
        ("# nothing\n", "net: holds no routers"),
        (&"<a>".repeat(100_000), "net: has elements nested"),
        (
            &(0..5000).map(|n| format!("hub r{n}\n")).collect::<String>(),
            "net:4000: has more than the limit",
        ),
    ] {
        assert!(error(text).starts_with(expected), "{} lacks {expected}", error(text));
    }
}

#[test]
fn the_largest_part_is_used_with_a_warning() {
    let mut warnings = Vec::new();
    assert_eq!(graph("x y\na b\nb c").largest_part(&mut warnings), graph("a b\nb c"));
    assert!(warnings[0].contains("3 of 5 routers"), "{warnings:?}");
}

#[test]
fn names_that_differ_only_in_case_get_a_warning() {
    let draft = Draft::parse(Path::new("net"), b"oslo rome\nRome bern\nbern oslo").unwrap();
    assert_eq!(
        draft.remarks.warnings,
        ["net: `Rome` and `rome` differ only in letter case, and are two routers"]
    );
}

#[test]
fn an_error_rate_has_the_unit_that_ns3_gives_it() {
    let loss = |options: &str| {
        let text = format!("router\na\nb\nlink\na b 1Mbps 1 5ms 9 ns3::RateErrorModel,{options}");
        let draft = Draft::parse(Path::new("net"), text.as_bytes()).unwrap();
        let (_, link) = draft.finish(DEFAULT.loss(0.5)).links[0];
        (
            [10, 1000].map(|length| (link.loss_at(length) * 1000.0).round()),
            draft.remarks.warnings.len(),
        )
    };
    assert_eq!(loss("ErrorRate=0.001"), ([10.0, 632.0], 1));
    assert_eq!(loss("ErrorRate=0.001,ErrorUnit=ERROR_UNIT_BYTE"), ([10.0, 632.0], 0));
    assert_eq!(loss("ErrorUnit=ERROR_UNIT_BIT,ErrorRate=1e-4"), ([8.0, 551.0], 0));
    assert_eq!(loss("ErrorUnit=ERROR_UNIT_PACKET,ErrorRate=0.001"), ([1.0, 1.0], 0));
    assert_eq!(loss("ErrorRate=0.001,IsEnabled=false"), ([0.0, 0.0], 0));
}

#[test]
fn a_note_says_what_was_used_and_what_was_ignored() {
    let text = b"source,target,latency_us,owner\na,b,10,x\nb,c,,y";
    let remarks = Draft::parse(Path::new("net"), text).unwrap().remarks;
    let note = "net: 3 routers and 2 links in an edge list; delay from `latency_us` in us and \
        1 delay from topology.link_delay; ignored: `owner`";
    assert_eq!((remarks.notes, remarks.warnings.len()), (vec![note.to_owned()], 0));
}

#[test]
fn what_could_mean_something_else_gets_a_warning() {
    let model = NDNSIM.replace("Rate", "Burst");
    for (text, expected) in [
        ("from,to,weight\na,b,3", "`weight` is taken for the delay"),
        ("from,to,rtt\na,b,3", "no delay is taken from `rtt`"),
        ("from,to,delay,latency\na,b,3,4", "and not from `latency`"),
        ("a b 0.002\nb c 0.01", "look like seconds"),
        ("from,to,bandwidth\na,b,1000000000", "look like bit/s"),
        ("a;b;20\nb;c;1.000", "read with a decimal point"),
        ("3 2\n0 1\n1 2", "if it counts the routers and links"),
        ("a b 1 100", "line 1 has more than 3 columns"),
        ("a b 1\nb a 2", "more than once with different values"),
        ("a b {'delay': 3}", "attributes in braces"),
        ("[nodes]\na:\nb:\n[links]\na:b delay=10", "Mininet would take microseconds"),
        ("[nodes]\na:\nb:\n[links]\na:b jitter=1ms", "and not `jitter`"),
        ("router\na\nb\nlink\na b 1Mbps 1 5", "read in seconds"),
        ("router\na\nb\nc\nlink\na b 1Mbps 1\nb c 1Mbps 7", "metrics differ"),
        (&model, "other than ns3::RateErrorModel"),
        (&GRAPHML.replace("Delay", "cost"), "no delay is taken from `cost`"),
    ] {
        let warnings = Draft::parse(Path::new("net"), text.as_bytes()).unwrap().remarks.warnings;
        assert!(matches!(&warnings[..], [it] if it.contains(expected)), "{expected}: {warnings:?}");
    }
}

#[test]
fn generators_make_the_sizes_that_they_promise() {
    let size = |draft: Result<Draft, String>| {
        let graph = draft.unwrap().finish(DEFAULT);
        let leaves = graph.nodes.iter().filter(|node| node.leaf).count();
        (graph.nodes.len(), graph.links.len(), leaves, graph.parts().len())
    };
    let rng = &mut rand_pcg::Pcg64Mcg::seed_from_u64(1);
    assert_eq!(size(tree(2, 2, 6)), (126, 124, 64, 2));
    assert_eq!(size(barabasi_albert(50, 2, rng)), (50, 97, 0, 1));
    let core = barabasi_albert(49, 1, rng).unwrap();
    assert_eq!(size(organisations(core, 3, &[2, 3], rng)), (76, 75, 18, 1));
    assert!(tree(1, 1_000_000_000, 1_000_000_000).is_err());
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn a_damaged_file_gives_a_sound_graph_or_an_error(
        text in crate::lab::tests::damaged(&[GRAPHML, MINI_NDN, NDNSIM, EDGES, "1 @a -> <2> <3>"]),
    ) {
        if let Ok(draft) = Draft::parse(Path::new("net"), text.as_bytes()) {
            let graph = draft.finish(DEFAULT).largest_part(&mut Vec::new());
            prop_assert_eq!(graph.parts().len(), 1);
            prop_assert!(graph.nodes.iter().all(|node| crate::config::is_router_name(&node.name)));
            prop_assert!(graph.links.iter().all(|([a, b], link)| a != b && link.loss <= 1.0));
        }
    }
}
