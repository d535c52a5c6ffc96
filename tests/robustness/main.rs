//! A router under bad input, hostile neighbours and full tables, in virtual time.

mod adaptive;
mod forwarding;
mod groups;
mod guards;
mod learning;
mod limits;
mod links;
mod management;
mod objects;
mod peer;
mod policies;
mod properties;
mod registration;
mod rig;
mod shards;
mod store;
mod strategies;
mod targets;
