//! The Compose file of a testbed. It is written as text, for its comments and its anchor.

use super::blueprint::{Addresses, Blueprint, address};
use super::host::TESTBED_LABEL;

pub fn container(project: &str, id: &str) -> String {
    format!("{project}-{id}")
}

pub fn file(project: &str, image: &str, blueprint: &Blueprint, addresses: &Addresses) -> String {
    let (image, subnet) = (quoted(image), &addresses.subnet);
    let mut text = format!(
        r#"# Written by `hansel testbed`. To use Compose on it, pass --project-name {project}.
# Each router's settings, with its links, are in config/. Its socket is in run/.

x-router: &router
  image: {image}
  entrypoint: ["hansel"]
  user: "65532:65532"
  read_only: true
  cap_drop: ["ALL"]
  security_opt: ["no-new-privileges:true"]
  healthcheck:
    disable: true # starting the checks would disturb the measurements

networks:
  links:
    internal: true
    labels:
      {TESTBED_LABEL}: {project}
    ipam:
      config:
        - subnet: {subnet}

services:"#
    );
    for (index, node) in blueprint.nodes.iter().enumerate() {
        let (id, name, container) = (&node.id, quoted(&node.name), container(project, &node.id));
        let address = *address(addresses.first, index).ip();
        text += &format!(
            r#"
  "{id}":
    <<: *router
    container_name: {container}
    command: ["run", "--config", "/etc/hansel/{id}.toml"]
    labels:
      {TESTBED_LABEL}: {project}
      hansel.router: {name}
    networks:
      links:
        ipv4_address: {address}
    volumes:
      - ./config:/etc/hansel:ro
      - ./run/{id}:/run/nfd
"#
        );
    }
    text
}

/// A YAML string in which Compose substitutes nothing.
pub fn quoted(text: &str) -> String {
    let escaped = text.chars().map(|c| match c {
        '"' | '\\' => format!("\\{c}"),
        '$' => "$$".into(),
        c if c == ' ' || c.is_ascii_graphic() || c.is_alphanumeric() => c.into(),
        c => format!("\\U{:08x}", u32::from(c)),
    });
    format!("\"{}\"", escaped.collect::<String>())
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_name_cannot_leave_its_string_or_read_the_environment() {
        let quoted = super::quoted("Köln\" \\ ${HOME}\n\u{2028}");
        assert_eq!(quoted, r#""Köln\" \\ $${HOME}\U0000000a\U00002028""#);
    }
}
