//! SHA-256 (FIPS 180-4) of sixteen messages side by side, for processors without SHA instructions.
//!
//! Each step is a plain loop over the columns, which the compiler turns into vector instructions.
//! The crates that do this by hand take minutes to compile.

pub const WIDTH: usize = 16;
pub const BLOCK: usize = 64;
const ROUNDS: usize = 64;

type Words = [u32; WIDTH];

/// The values of each round, a cache line each. The standard's b, c and d are the three values
/// that a had before, and f, g and h those of e.
#[repr(align(64))]
struct Rounds {
    w: [Words; ROUNDS],
    a: [Words; ROUNDS + 4],
    e: [Words; ROUNDS + 4],
}

pub const START: [u32; 8] = fractions_of_roots(2);
pub const ADDED: [u32; ROUNDS] = fractions_of_roots(3);

/// Whether [`digests`] beats hashing one message after the other. An unoptimised build has no vectors.
pub fn are_faster() -> bool {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") && !is_x86_feature_detected!("sha") {
        return !cfg!(debug_assertions);
    }
    false
}

/// The digests of up to [`WIDTH`] messages.
pub fn digests(messages: &[&[u8]]) -> impl Iterator<Item = [u8; 32]> + use<> {
    let (mut state, mut digests) = (START.map(|word| [word; WIDTH]), [[0; 32]; WIDTH]);
    let zeros = [[0; WIDTH]; ROUNDS + 4];
    let mut rounds = Rounds { w: [[0; WIDTH]; ROUNDS], a: zeros, e: zeros };
    for block in 0..messages.iter().copied().map(blocks_of).max().unwrap_or(0) {
        for (column, message) in messages.iter().enumerate() {
            let padded;
            let bytes = match message.as_chunks::<BLOCK>().0.get(block) {
                Some(whole) => whole,
                None => {
                    padded = pad(message, block, block + 1 == blocks_of(message));
                    &padded
                }
            };
            for (words, word) in rounds.w.iter_mut().zip(bytes.as_chunks().0) {
                words[column] = u32::from_be_bytes(*word);
            }
        }
        compress_with_vectors(&mut state, &mut rounds);
        for (column, _) in messages.iter().enumerate().filter(|(_, it)| block + 1 == blocks_of(it))
        {
            for (word, words) in digests[column].as_chunks_mut().0.iter_mut().zip(&state) {
                *word = words[column].to_be_bytes();
            }
        }
    }
    digests.into_iter().take(messages.len())
}

/// A message is followed by one bit, zeros, and its length in eight bytes.
pub fn blocks_of(message: &[u8]) -> usize {
    (message.len() + 9).div_ceil(BLOCK)
}

/// A block that the message does not fill.
pub fn pad(message: &[u8], block: usize, is_last: bool) -> [u8; BLOCK] {
    let mut bytes = [0; BLOCK];
    if let Some(rest) = message.get(block * BLOCK..) {
        bytes[..rest.len()].copy_from_slice(rest);
        bytes[rest.len()] = 0x80;
    }
    if is_last {
        bytes[BLOCK - 8..].copy_from_slice(&(8 * message.len() as u64).to_be_bytes());
    }
    bytes
}

#[allow(unsafe_code)] // `multiversion` would leave out AVX-512 on the very processors that need it.
fn compress_with_vectors(state: &mut [Words; 8], rounds: &mut Rounds) {
    #[cfg(target_arch = "x86_64")]
    {
        #[target_feature(enable = "avx512f")]
        fn with_avx512(state: &mut [Words; 8], rounds: &mut Rounds) {
            compress(state, rounds);
        }
        #[target_feature(enable = "avx2")]
        fn with_avx2(state: &mut [Words; 8], rounds: &mut Rounds) {
            compress(state, rounds);
        }
        if is_x86_feature_detected!("avx512f") {
            // SAFETY: the processor has the one feature that the function needs.
            return unsafe { with_avx512(state, rounds) };
        } else if is_x86_feature_detected!("avx2") {
            // SAFETY: as above.
            return unsafe { with_avx2(state, rounds) };
        }
    }
    compress(state, rounds);
}

/// Adds the blocks that are the first sixteen words of `rounds.w`.
#[inline(always)]
#[allow(clippy::needless_range_loop, reason = "a column is read in several rows")]
fn compress(state: &mut [Words; 8], rounds: &mut Rounds) {
    let Rounds { w, a, e } = rounds;
    for t in 16..ROUNDS {
        for column in 0..WIDTH {
            let (x, y) = (w[t - 15][column], w[t - 2][column]);
            w[t][column] = (x.rotate_right(7) ^ x.rotate_right(18) ^ (x >> 3))
                .wrapping_add(y.rotate_right(17) ^ y.rotate_right(19) ^ (y >> 10))
                .wrapping_add(w[t - 16][column])
                .wrapping_add(w[t - 7][column]);
        }
    }
    for age in 0..4 {
        (a[3 - age], e[3 - age]) = (state[age], state[4 + age]);
    }
    for t in 0..ROUNDS {
        for column in 0..WIDTH {
            let (x, y): (u32, u32) = (a[t + 3][column], e[t + 3][column]);
            let choice = (y & e[t + 2][column]) ^ (!y & e[t + 1][column]);
            let majority =
                (x & (a[t + 2][column] | a[t + 1][column])) | (a[t + 2][column] & a[t + 1][column]);
            let sum = (y.rotate_right(6) ^ y.rotate_right(11) ^ y.rotate_right(25))
                .wrapping_add(choice)
                .wrapping_add(e[t][column].wrapping_add(ADDED[t]).wrapping_add(w[t][column]));
            e[t + 4][column] = sum.wrapping_add(a[t][column]);
            a[t + 4][column] = (x.rotate_right(2) ^ x.rotate_right(13) ^ x.rotate_right(22))
                .wrapping_add(majority)
                .wrapping_add(sum);
        }
    }
    for age in 0..4 {
        for column in 0..WIDTH {
            state[age][column] = state[age][column].wrapping_add(a[ROUNDS + 3 - age][column]);
            state[4 + age][column] =
                state[4 + age][column].wrapping_add(e[ROUNDS + 3 - age][column]);
        }
    }
}

/// The first 32 bits after the point of a root of each of the first primes.
const fn fractions_of_roots<const N: usize>(degree: u32) -> [u32; N] {
    let (mut fractions, mut found, mut number) = ([0; N], 0, 2u128);
    while found < N {
        let mut divisor = 2;
        while !number.is_multiple_of(divisor) {
            divisor += 1;
        }
        if divisor == number {
            let (mut root, mut bit) = (0u128, 1 << 36);
            while bit > 0 {
                if (root | bit).pow(degree) <= number << (32 * degree) {
                    root |= bit;
                }
                bit >>= 1;
            }
            fractions[found] = root as u32;
            found += 1;
        }
        number += 1;
    }
    fractions
}

#[cfg(test)]
mod tests {
    use sha2::{Digest, Sha256};

    use super::*;

    #[test]
    fn each_column_agrees_with_sha2_at_every_length_around_the_padding() {
        let bytes: Vec<u8> = (0..9000u32).map(|at| (at * 31 % 251) as u8).collect();
        for length in (0..200).chain([8000]) {
            let columns = 1 + length % WIDTH;
            let messages: Vec<_> =
                (0..columns).map(|column| &bytes[column..][..length + 13 * column]).collect();
            let expected = messages.iter().map(|message| <[u8; 32]>::from(Sha256::digest(message)));
            assert!(digests(&messages).eq(expected), "{length}");
        }
    }
}
