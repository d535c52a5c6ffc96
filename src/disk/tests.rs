use proptest::prelude::*;

use super::clock::{Clock, Moment};
use crate::Time;
use crate::testing::seeded;

const HOUR: u64 = 3_600_000;
const THEN: Moment = Moment { router: Time::ZERO, wall: 1000 * HOUR, boot: 1, uptime: 10 * HOUR };

/// For how much longer a packet is fresh now, which then had an hour left.
fn left(then: Moment, now: Moment) -> i64 {
    let earlier = Clock::resume(None, then);
    let later = Clock::resume(Some(&earlier.record(then)), now);
    later.to_router(earlier.era, earlier.to_disk(HOUR as i64))
}

#[test]
fn the_time_away_is_the_longest_that_a_clock_shows() {
    let minutes = |count: u64| count * 60_000;
    let after = |wall: i64, boot, uptime| {
        let wall = THEN.wall.saturating_add_signed(wall * 60_000);
        left(THEN, Moment { wall, boot, uptime, ..THEN }).saturating_add(2) / 60_000
    };
    assert_eq!(after(10, 1, THEN.uptime + minutes(10)), 50);
    assert_eq!(after(-600, 1, THEN.uptime + minutes(10)), 50, "the clock was set back");
    assert_eq!(after(40, 1, THEN.uptime + minutes(10)), 20, "the machine was suspended");
    assert_eq!(after(20, 2, minutes(1)), 40, "a reboot");
    assert!(after(-600, 2, minutes(1)) < 0, "a reboot, and no clock can tell");
    assert!(after(1, 2, minutes(30)) < 0, "a reboot, and the clocks disagree");
}

proptest! {
    #![proptest_config(seeded(512))]

    #[test]
    fn nothing_becomes_fresher_whatever_the_clocks_did(
        wall in prop_oneof![0..2000 * HOUR, any::<u64>()],
        boots in (0..3u64, 0..3u64),
        uptime in 0..20 * HOUR,
    ) {
        let (then, now) = (Moment { boot: boots.0, ..THEN }, Moment { wall, boot: boots.1, uptime, ..THEN });
        prop_assert!(left(then, now) < HOUR as i64);
    }
}
