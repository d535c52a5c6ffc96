//! `.ci/image` runs these, with the Dockerfile's image in `HANSEL_IMAGE`.

use nix::sys::signal::Signal;

use super::*;

fn docker(args: &[&str]) -> String {
    run(Command::new("docker").args(args)).ok()
}

/// The containers, networks and images of the testbed in a folder of this name.
fn objects(folder: &str) -> [usize; 3] {
    let filter = format!("label=hansel.testbed={folder}");
    [&["ps", "--all"][..], &["network", "ls"], &["images"]]
        .map(|list| docker(&[list, &["--quiet", "--filter", &filter]].concat()).lines().count())
}

#[test]
#[ignore = "needs Docker"]
fn containers_serve_applications_through_failures() {
    let mut site = Site::new(RING);
    let image = std::env::var("HANSEL_IMAGE").map(|image| format!("--image={image}"));
    site.listing = site.json("up", &Vec::from_iter(image.as_deref()));
    let folder = site.folders().remove(0);
    assert_eq!(objects(&folder)[..2], [8, 1]);

    let odd = &site.listing["routers"][5];
    let format =
        "{{.Config.User}} {{.HostConfig.CapDrop}} {{index .Config.Labels \"hansel.router\"}}";
    let found = docker(&["inspect", "--format", format, odd["container"].as_str().unwrap()]);
    assert_eq!(found, "65532:65532 [ALL] ../${HOME} \": <é>\n");

    use_the_ring(&site);
    assert_eq!(objects(&folder), [0; 3]);
}

#[test]
#[ignore = "needs Docker"]
fn a_run_makes_its_own_image_and_leaves_nothing_when_it_is_killed() {
    let site = Site::new("topology.depth = 1");
    let running = Process::spawn(&mut site.testbed_command("run", &[]));
    let folder = common::wait_for("a folder", || site.folders().pop());
    let socket = site.home.path().join(&folder).join("run/producer/nfd.sock");
    wait_until("a router", || socket.exists());
    assert_eq!(objects(&folder)[1..], [1, 1]);
    running.signal(Signal::SIGKILL);
    wait_until("the testbed to go", || site.is_clean());
    assert_eq!(objects(&folder), [0; 3]);
}
