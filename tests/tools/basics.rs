//! What needs no router.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use hansel::config::DomainKey;

use crate::assert_says;
use crate::common::{hansel, run};

#[test]
fn keygen_writes_a_private_key_and_never_overwrites() {
    let folder = tempfile::tempdir().unwrap();
    let keygen = |file| run(hansel(&["keygen", file]).current_dir(&folder));
    let read = |file| DomainKey::read_file(&folder.path().join(file)).unwrap();
    keygen("a").ok();
    keygen("b").ok();
    let first = read("a");
    assert_ne!(first, read("b"));
    assert_eq!(fs::metadata(folder.path().join("a")).unwrap().permissions().mode() & 0o777, 0o600);
    assert!(keygen("a").fails(1).contains("never overwritten"));
    assert_eq!(read("a"), first);
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 2);
}

#[test]
fn without_a_router_every_tool_says_so() {
    let tools = "serve /a -, get /a, ping /a, ping --serve /a, peek /a, trace /a, status, face, route, cache";
    for tool in tools.split(", ") {
        let message = run(&mut hansel(&tool.split(' ').collect::<Vec<_>>())).fails(5);
        assert_says(&message, &["no router at unix:///nonexistent/", "`hansel run`"]);
        assert_eq!(message.lines().count(), 1);
    }
}

#[test]
fn the_flag_beats_the_variable_which_beats_client_conf() {
    let home = tempfile::tempdir().unwrap();
    let conf = home.path().join(".ndn/client.conf");
    fs::create_dir(conf.parent().unwrap()).unwrap();
    fs::write(&conf, "; transport=tcp://old\r\npib=x\r\ntransport = unix:///nonexistent/conf\r\n")
        .unwrap();
    let status = |args: &[&str], variable: &str| {
        run(hansel(args).env("HOME", home.path()).env("NDN_CLIENT_TRANSPORT", variable))
    };
    let variable = "unix:///nonexistent/variable";
    assert_says(&status(&["status"], "").fails(5), &["/nonexistent/conf,", "client.conf:3"]);
    assert_says(&status(&["status"], variable).fails(5), &[variable, "NDN_CLIENT_TRANSPORT"]);
    let flag = ["route", "list", "--connect", "/nonexistent/flag"];
    assert_says(&status(&flag, variable).fails(5), &["/nonexistent/flag"]);
    assert_says(&status(&["status"], "what").fails(1), &["NDN_CLIENT_TRANSPORT: \"what\" is not"]);
}

#[test]
fn mistaken_arguments_are_refused_before_anything_is_done() {
    for (args, complaint) in [
        (&["cache", "erase", ""][..], "cannot be blank"),
        (&["get", "/a//b"], "empty component"),
        (&["ping", "/a", "-i", "5"], "with a unit"),
        (&["face", "add", "upd://host"], "udp"),
    ] {
        assert_says(&run(&mut hansel(args)).fails(2), &[complaint]);
    }
}

#[test]
fn man_pages_and_completions_are_generated() {
    let folder = tempfile::tempdir().unwrap();
    for command in ["manpages", "completions"] {
        run(hansel(&[command, "out"]).current_dir(&folder)).ok();
    }
    for file in ["hansel-get.1", "hansel-route-add.1", "hansel.bash", "_hansel", "hansel.fish"] {
        assert_says(
            &fs::read_to_string(folder.path().join("out").join(file)).unwrap(),
            &["connect"],
        );
    }
}
