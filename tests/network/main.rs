//! Real routers joined in virtual time: the domain and every scheme.

mod disk;
mod disk_faults;
mod domain;
mod edc;
mod hash;
mod links;
mod mirrors;
mod objects;
mod outages;
mod placement;
mod preload;
mod refresh;
mod routing;
mod suite;
mod trust;
mod watch;
mod world;
