//! DigestSha256 for many packets at once. One hash is a chain of dependent steps, but vector
//! instructions can run several side by side.

use std::ops::Range;

use sha2::{Digest, Sha256};

use super::{Data, DataBuilder, multihash};

/// Fewer would leave most columns idle.
const WORTH_A_PASS: usize = 3;

/// Data packets that are signed together.
#[derive(Debug, Default)]
pub struct DataBatch {
    bytes: Vec<u8>,
    /// For each packet, what its signature covers and where it ends.
    packets: Vec<(Range<usize>, usize)>,
}

impl DataBatch {
    /// Replaces the packets with `count` new ones, which `encode` appends by calling
    /// [`DataBuilder::encode_unsigned`].
    pub fn refill(
        &mut self,
        count: usize,
        mut encode: impl FnMut(usize, &mut Vec<u8>) -> Range<usize>,
    ) {
        let Self { bytes, packets } = self;
        bytes.clear();
        packets.clear();
        packets.extend((0..count).map(|index| (encode(index, bytes), bytes.len())));
    }

    /// Gives each packet its digest.
    pub fn sign(&mut self) {
        let Self { bytes, packets } = self;
        let signed: Vec<_> = packets.iter().map(|(signed, _)| &bytes[signed.clone()]).collect();
        for (digest, &(_, end)) in digests(&signed).iter().zip(&*packets) {
            bytes[end - DataBuilder::SIGNATURE_SIZE..end].copy_from_slice(digest);
        }
    }

    pub fn get(&self, index: usize) -> Option<&[u8]> {
        let (_, end) = *self.packets.get(index)?;
        let start = index.checked_sub(1).map_or(0, |before| self.packets[before].1);
        Some(&self.bytes[start..end])
    }
}

/// [`Data::has_wrong_digest`] for each of these.
pub fn wrong_digests(packets: &[&Data<'_>]) -> Vec<bool> {
    let is_checked = |data: &Data<'_>| data.signature_type == Data::DIGEST_SHA256;
    let signed: Vec<_> =
        packets.iter().filter(|data| is_checked(data)).map(|data| data.signed).collect();
    let mut digests = digests(&signed).into_iter();
    let is_wrong = |data: &&Data<'_>| {
        is_checked(data) && digests.next().is_none_or(|digest| digest != data.signature)
    };
    packets.iter().map(is_wrong).collect()
}

fn digests(messages: &[&[u8]]) -> Vec<[u8; 32]> {
    let mut digests = Vec::with_capacity(messages.len());
    for group in messages.chunks(multihash::WIDTH) {
        if group.len() >= WORTH_A_PASS && multihash::are_faster() {
            digests.extend(multihash::digests(group));
            continue;
        }
        for pair in group.chunks(2) {
            #[cfg(target_arch = "x86_64")]
            if let Some(both) = pair.try_into().ok().and_then(super::pairhash::digests) {
                digests.extend(both);
                continue;
            }
            digests.extend(pair.iter().map(|message| <[u8; 32]>::from(Sha256::digest(message))));
        }
    }
    digests
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{name, seeded};

    proptest! {
        #![proptest_config(seeded(64))]

        #[test]
        fn a_batch_is_signed_and_checked_as_its_packets_are_alone(
            plans in vec((0..300usize, 0..4u8), 0..40),
        ) {
            let (name, content) = (name("/a"), [7; 300]);
            let builder = |index: usize| DataBuilder::new(name.view(), &content[..plans[index].0]);
            let mut batch = DataBatch::default();
            batch.refill(plans.len(), |index, out| builder(index).encode_unsigned(out));
            batch.sign();
            let mut wires: Vec<_> = (0..).map_while(|index| Some(batch.get(index)?.to_vec())).collect();
            prop_assert_eq!(&wires, &(0..plans.len()).map(|index| builder(index).encode()).collect::<Vec<_>>());

            for (wire, &(_, change)) in wires.iter_mut().zip(&plans) {
                // The last byte of the digest, or the SignatureType.
                let at = wire.len() - if change == 0 { 1 } else { 35 };
                wire[at] ^= u8::from(change <= 1);
            }
            let packets: Vec<_> = wires.iter().map(|wire| Data::parse(wire).unwrap()).collect();
            let expected: Vec<_> = plans.iter().map(|&(_, change)| change == 0).collect();
            prop_assert_eq!(wrong_digests(&packets.iter().collect::<Vec<_>>()), expected);
        }
    }
}
