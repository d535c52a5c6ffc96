//! Reading large files before anybody asks for them.

use std::thread;

use super::numbers::{LARGE, Numbers};
use super::site::Site;
use super::stamp::Stamp;
use crate::wire::{Component, Name, listing};

/// Numbers the large files of a site one after another, on a thread of its own.
pub fn start(site: Site, numbers: Numbers) {
    // If there is no thread to be had, files are read when they are asked for.
    let _ = thread::Builder::new().spawn(move || visit(&site, &numbers, &site.prefix));
}

fn visit(site: &Site, numbers: &Numbers, name: &Name) -> Option<()> {
    let file = site.open(name.view()).ok()?;
    let stamp = Stamp::of(&file).ok()?;
    if stamp.is_folder() {
        drop(file);
        for entry in listing::entries(&site.list(name.view()).ok()?).flatten() {
            visit(site, numbers, &name.view().child(Component::generic(entry.name)));
        }
    } else if stamp.size >= LARGE {
        numbers.wait_for(site.subject(name.view(), stamp), &file);
    }
    Some(())
}
