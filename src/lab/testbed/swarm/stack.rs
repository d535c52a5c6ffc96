//! The stack file of a testbed.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::hosts::Member;
use crate::lab::testbed::blueprint::{Blueprint, KEY_FILE, SWARM_FOLDER, SWARM_SOCKET, alias};
use crate::lab::testbed::compose::quoted;
use crate::lab::testbed::host::TESTBED_LABEL;

/// Where a container finds its router's first settings.
pub const SETTINGS: &str = "/router.toml";

pub fn service(stack: &str, id: &str) -> String {
    format!("{stack}_{id}")
}

pub fn network(stack: &str) -> String {
    format!("{stack}_links")
}

/// No router is placed on the members that are `avoided`.
pub fn file(stack: &str, image: &str, blueprint: &Blueprint, avoided: &[Member]) -> String {
    let avoided = avoided.iter().map(|member| quoted(&format!("node.id != {}", member.id)));
    let (image, avoided) = (quoted(image), avoided.collect::<Vec<_>>().join(", "));
    // Swarm's own subnets hold 250 containers. It takes them from the other end of 10.0.0.0/8.
    let [b, c]: [u8; 2] = Pcg64Mcg::from_os_rng().random();
    let subnet = format!("10.{}.{}.0/21", b | 0x80, c & 0xf8);
    let labels = format!("{{ {TESTBED_LABEL}: {stack} }}");
    let mut text = format!(
        r#"# Written by `hansel testbed`, which deploys it as the stack {stack}.
version: "3.8"

x-router: &router
  image: {image}
  entrypoint: ["hansel", "testbed", "agent"]
  environment:
    NDN_CLIENT_TRANSPORT: unix://{SWARM_SOCKET}
  user: "65532:65532"
  read_only: true
  cap_drop: ["ALL"]
  volumes:
    - {{ type: tmpfs, target: {SWARM_FOLDER} }}
  healthcheck:
    disable: true # starting the checks would disturb the measurements
  deploy:
    labels: {labels}
    endpoint_mode: dnsrr # a name leads straight to its container
    restart_policy:
      condition: none # a router that returned unnoticed would falsify the figures
    placement:
      constraints: [{avoided}]

networks:
  links:
    driver: overlay
    internal: true
    attachable: true
    labels: {labels}
    ipam:
      config:
        - subnet: {subnet}

secrets:
  key: {{ file: ./config/{KEY_FILE}, labels: {labels} }}

configs:
"#
    );
    for id in blueprint.nodes.iter().map(|node| &node.id) {
        text += &format!("  \"{id}\": {{ file: ./config/{id}.toml, labels: {labels} }}\n");
    }
    text += "\nservices:";
    for node in &blueprint.nodes {
        let (id, name, alias) = (&node.id, quoted(&node.name), alias(&node.id));
        text += &format!(
            r#"
  "{id}":
    <<: *router
    labels: {{ {TESTBED_LABEL}: {stack}, hansel.router: {name} }}
    networks:
      links: {{ aliases: [{alias}] }}
    configs:
      - {{ source: "{id}", target: {SETTINGS} }}
"#
        );
        if node.has_key() {
            let file = format!(r#"target: {KEY_FILE}, uid: "65532", mode: 0400"#);
            text += &format!("    secrets:\n      - {{ source: key, {file} }}\n");
        }
    }
    text
}
