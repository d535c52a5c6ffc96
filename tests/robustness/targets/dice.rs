//! Turns a fuzzer's bytes into choices that are likely to meet one another.

use hansel::wire::{Component, Name, NameRef};

use crate::rig::name;

/// Gives zeros once its bytes have run out.
pub struct Dice<'a>(pub &'a [u8]);

impl<'a> Dice<'a> {
    pub fn byte(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or(0)
    }

    /// True once in `times`, and never for a zero.
    pub fn rarely(&mut self, times: u8) -> bool {
        self.byte() % times == 1
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[usize::from(self.byte()) % choices.len()]
    }

    /// Mostly small, and otherwise at the edge of some integer type.
    pub fn number(&mut self) -> u64 {
        match self.byte() {
            small @ 0..160 => u64::from(small % 5),
            160..200 => self.byte().into(),
            200..216 => 100 * u64::from(self.byte()),
            edge => (u64::MAX >> self.pick(&[0, 1, 31, 32, 33, 48, 56])) - u64::from(edge % 2),
        }
    }

    pub fn numbers<const N: usize>(&mut self) -> [u64; N] {
        std::array::from_fn(|_| self.number())
    }

    pub fn bytes(&mut self) -> &'a [u8] {
        let length = usize::from(self.byte() / 2).min(self.0.len());
        self.0.split_off(..length).unwrap()
    }

    /// Mostly `usual`, and otherwise any bytes.
    pub fn spoil(&mut self, usual: Vec<u8>) -> Vec<u8> {
        if self.rarely(16) { self.bytes().to_vec() } else { usual }
    }

    pub fn object(&mut self) -> Name {
        const OBJECTS: [&str; 8] =
            ["/out/a", "/out/b", "/in/a", "/far/a", "/", "/out", "/localhop/a", "/ndn/broadcast"];
        match self.byte() {
            0..240 => name(self.pick(&OBJECTS)),
            240..244 => name("/localhost/a"),
            244..248 => name(&"/a".repeat(8 * usize::from(self.byte()))),
            _ => NameRef::parse(self.bytes()).unwrap_or_default().to_name(),
        }
    }

    pub fn versioned(&mut self) -> Name {
        self.object().view().numbered(Component::VERSION, self.number())
    }

    pub fn name(&mut self) -> Name {
        match self.byte() % 8 {
            0 | 1 => self.object(),
            2 => self.versioned(),
            3 => self.object().view().join(name("/32=metadata").view()),
            4 => self.object().view().numbered(Component::SEGMENT, self.number()),
            _ => self.versioned().view().numbered(Component::SEGMENT, self.number()),
        }
    }
}
