//! Which keys differ between two configs.

use std::collections::BTreeSet;

use crate::Config;

/// A key that is not listed here is reported as its table.
pub fn changed_keys(old: &Config, new: &Config) -> Vec<String> {
    // Each difference is evened out once it is named, so that its table is not named too.
    let (mut rest, mut keys) = (old.clone(), Vec::new());
    macro_rules! compare {
        ($($table:ident $({ $($key:ident)* })?)*) => {$(
            $($(compare!(@ concat!(stringify!($table), ".", stringify!($key)), $table.$key);)*)?
            compare!(@ stringify!($table), $table);
        )*};
        (@ $name:expr, $($path:ident).+) => {
            if rest.$($path).+ != new.$($path).+ {
                rest.$($path).+.clone_from(&new.$($path).+);
                keys.push(String::from($name));
            }
        };
    }
    if (&old.domain.key_file, &old.domain.keys) != (&new.domain.key_file, &new.domain.keys) {
        rest.domain.key_file.clone_from(&new.domain.key_file);
        rest.domain.keys.clone_from(&new.domain.keys);
        keys.push("domain.key_file".into());
    }
    let (before, after) = (&old.cache.schemes, &new.cache.schemes);
    let schemes: BTreeSet<_> = before.keys().chain(after.keys()).collect();
    let schemes = schemes.into_iter().filter(|&name| before.get(name) != after.get(name));
    keys.extend(schemes.map(|name| format!("cache.{name}")));
    rest.cache.schemes.clone_from(after);
    if rest.disk != new.disk {
        rest.disk.clone_from(&new.disk);
        keys.push("disk.capacity".into());
    }
    rest.warnings.clone_from(&new.warnings);
    compare! {
        router { regions hop_limit }
        log { level }
        listen { http mtu }
        faces { congestion_marking udp tcp websocket multicast ethernet }
        neighbor
        management { group open authorize }
        rib
        domain { announce hello_interval route_by centrality last_resort report_interval }
        cache { capacity policy replacement routing metric border preload unsolicited }
        trust
        limits {
            pit pit_per_face dead_nonces faces connections queue queues reassembly routes
            routes_per_client measurements trails mirror_counters fit link_state http_connections
        }
        mirror
        refresh
    }
    if !old.strategies().eq(new.strategies()) {
        keys.push("strategy".into());
    }
    keys.sort();
    if keys.is_empty() && rest != *new {
        keys.push("other settings".into());
    }
    keys
}
