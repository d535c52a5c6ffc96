//! How far away a producer or a copy is.

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Distance {
    pub hops: u8,
    /// One way, in microseconds.
    pub delay: u32,
}

impl Distance {
    pub fn plus_link(self, delay: u32) -> Self {
        Self { hops: self.hops.saturating_add(1), delay: self.delay.saturating_add(delay) }
    }

    pub fn minus_link(self, delay: u32) -> Self {
        Self { hops: self.hops.saturating_sub(1), delay: self.delay.saturating_sub(delay) }
    }
}
