//! Tells a number that comes for the first time from one that comes again, in any order.

/// How a number relates to those that came before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sighting {
    /// Above all others.
    Newest,
    /// New, but overtaken.
    Late,
    Again,
    /// So far behind that the window cannot tell.
    Forgotten,
}

/// One bit for each of the latest `64 * (WORDS - 1)` numbers, in a ring as in RFC 6479. Numbers
/// wrap, so `WORDS` must be a power of two.
#[derive(Debug)]
pub struct Window<const WORDS: usize> {
    newest: u64,
    seen: [u64; WORDS],
}

impl<const WORDS: usize> Window<WORDS> {
    /// The word of the newest number is only partly in use.
    const SPAN: u64 = 64 * (WORDS as u64 - 1);

    /// A window that has seen only `first`.
    pub fn new(first: u64) -> Self {
        let mut window = Self { newest: first, seen: [0; WORDS] };
        window.note(first);
        window
    }

    pub fn note(&mut self, number: u64) -> Sighting {
        let is_newest = number.wrapping_sub(self.newest).cast_signed() > 0;
        if is_newest {
            let entered = (number & !63).wrapping_sub(self.newest & !63) / 64;
            for word in 1..=entered.min(WORDS as u64) {
                self.seen[((self.newest / 64 + word) % WORDS as u64) as usize] = 0;
            }
            self.newest = number;
        } else if self.newest.wrapping_sub(number) >= Self::SPAN {
            return Sighting::Forgotten;
        }
        let (word, bit) =
            (&mut self.seen[(number / 64 % WORDS as u64) as usize], 1 << (number % 64));
        match (std::mem::replace(word, *word | bit) & bit != 0, is_newest) {
            (true, _) => Sighting::Again,
            (false, true) => Sighting::Newest,
            (false, false) => Sighting::Late,
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(128))]

        #[test]
        fn it_agrees_with_a_set_also_where_numbers_wrap(
            start in prop::sample::select(vec![0, 77, u64::MAX - 300, (1 << 63) - 300]),
            steps in prop::collection::vec(prop_oneof![-5..6i64, -250..300i64], 0..300),
        ) {
            let (mut window, mut seen) = (Window::<4>::new(start), vec![0]);
            for step in steps {
                let newest = *seen.iter().max().unwrap();
                let expected = match step {
                    1.. => Sighting::Newest,
                    ..=-192 => Sighting::Forgotten,
                    _ if seen.contains(&(newest + step)) => Sighting::Again,
                    _ => Sighting::Late,
                };
                prop_assert_eq!(window.note(start.wrapping_add_signed(newest + step)), expected);
                seen.push(newest + step);
            }
        }
    }
}
