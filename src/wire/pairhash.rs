//! SHA-256 of two messages in step, for processors with SHA instructions. One message leaves
//! their unit idle half of the time, because each round waits for the one before.

use std::arch::x86_64::*;

use super::multihash::{ADDED, BLOCK, START, blocks_of, pad};

/// The words a, b, e, f and c, d, g, h, as the instructions want them.
type State = [__m128i; 2];

/// Nothing where the processor lacks the instructions, or an unoptimised build would call each.
#[allow(unsafe_code)]
pub fn digests(messages: [&[u8]; 2]) -> Option<[[u8; 32]; 2]> {
    let is_faster = cfg!(test) || !cfg!(debug_assertions);
    let is_possible = is_x86_feature_detected!("sha") && is_x86_feature_detected!("sse4.1");
    // SAFETY: the processor has the instructions.
    (is_faster && is_possible).then(|| unsafe { in_step(messages) })
}

#[target_feature(enable = "sha,sse4.1")]
fn in_step(messages: [&[u8]; 2]) -> [[u8; 32]; 2] {
    let [a, b, c, d, e, f, g, h] = START.map(u32::cast_signed);
    let mut states = [[_mm_set_epi32(a, b, e, f), _mm_set_epi32(c, d, g, h)]; 2];
    let [first, second] = messages.map(|message| message.as_chunks::<BLOCK>().0);
    for (first, second) in first.iter().zip(second) {
        compress(&mut states, [first, second]);
    }
    let (mut digests, counts) = ([[0; 32]; 2], messages.map(blocks_of));
    for block in first.len().min(second.len())..counts[0].max(counts[1]) {
        let [first, second] = [0, 1].map(|lane| {
            let whole = messages[lane].as_chunks().0.get(block).copied();
            whole.unwrap_or_else(|| pad(messages[lane], block, block + 1 == counts[lane]))
        });
        compress(&mut states, [&first, &second]);
        for lane in (0..2).filter(|&lane| block + 1 == counts[lane]) {
            let [[ab, ef], [cd, gh]] =
                states[lane].map(|it| [_mm_extract_epi64::<1>(it), _mm_extract_epi64::<0>(it)]);
            let words = [ab, cd, ef, gh].map(i64::to_be_bytes);
            digests[lane].copy_from_slice(words.as_flattened());
        }
    }
    digests
}

#[inline]
#[target_feature(enable = "sha,sse4.1")]
fn compress(states: &mut [State; 2], blocks: [&[u8; BLOCK]; 2]) {
    let big_endian = _mm_set_epi64x(0x0c0d_0e0f_0809_0a0b, 0x0405_0607_0001_0203);
    let mut words = [[_mm_setzero_si128(); 4]; 2];
    for (words, block) in words.iter_mut().zip(blocks) {
        for (four, bytes) in words.iter_mut().zip(block.as_chunks().0) {
            let bytes = i128::from_le_bytes(*bytes);
            *four =
                _mm_shuffle_epi8(_mm_set_epi64x((bytes >> 64) as i64, bytes as i64), big_endian);
        }
    }
    let mut working = *states;
    // Written out, so that all words stay in registers.
    macro_rules! four_rounds {
        ($($step:literal)*) => {$(
            let [k0, k1, k2, k3] = const { ADDED.as_chunks::<4>().0[$step] };
            let added = _mm_set_epi32(k3 as i32, k2 as i32, k1 as i32, k0 as i32);
            for lane in 0..2 {
                let ([abef, cdgh], [w0, w1, w2, w3]) = (working[lane], words[lane]);
                let sum = _mm_add_epi32(w0, added);
                let cdgh = _mm_sha256rnds2_epu32(cdgh, abef, sum);
                let abef = _mm_sha256rnds2_epu32(abef, cdgh, _mm_shuffle_epi32::<0x0e>(sum));
                let next = _mm_add_epi32(_mm_sha256msg1_epu32(w0, w1), _mm_alignr_epi8::<4>(w3, w2));
                working[lane] = [abef, cdgh];
                words[lane] = [w1, w2, w3, _mm_sha256msg2_epu32(next, w3)];
            }
        )*};
    }
    four_rounds!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15);
    for (state, sum) in states.as_flattened_mut().iter_mut().zip(working.as_flattened()) {
        *state = _mm_add_epi32(*state, *sum);
    }
}
