//! Finds a face by its id. Each packet does so several times.

use super::{Face, FaceId, FaceSpec};

/// The low bits of an id are its place. An id whose place is taken is skipped, so there are no
/// collisions, and doubling the table cannot cause any.
#[derive(Debug)]
pub struct Registry {
    places: Box<[Option<Box<Face>>]>,
    len: usize,
    next: FaceId,
}

impl Default for Registry {
    fn default() -> Self {
        Self { places: vacant(16), len: 0, next: FaceId::FIRST }
    }
}

impl Registry {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn add(&mut self, spec: FaceSpec) -> FaceId {
        if 2 * self.len >= self.places.len() {
            let larger = vacant(2 * self.places.len());
            for face in std::mem::replace(&mut self.places, larger).into_iter().flatten() {
                let place = self.place(face.id);
                self.places[place] = Some(face);
            }
        }
        while self.places[self.place(self.next)].is_some() {
            self.next.0 += 1;
        }
        let id = self.next;
        self.places[self.place(id)] = Some(Box::new(Face::new(id, spec)));
        (self.len, self.next.0) = (self.len + 1, id.0 + 1);
        id
    }

    pub fn remove(&mut self, id: FaceId) -> Option<Box<Face>> {
        let face = self.places[self.place(id)].take_if(|face| face.id == id)?;
        self.len -= 1;
        Some(face)
    }

    #[inline(always)]
    pub fn get(&self, id: FaceId) -> Option<&Face> {
        self.places.get(self.place(id))?.as_deref().filter(|face| face.id == id)
    }

    #[inline(always)]
    pub fn get_mut(&mut self, id: FaceId) -> Option<&mut Face> {
        self.places.get_mut(self.place(id))?.as_deref_mut().filter(|face| face.id == id)
    }

    #[inline(always)]
    fn place(&self, id: FaceId) -> usize {
        id.0 as usize & self.places.len().wrapping_sub(1)
    }
}

fn vacant(places: usize) -> Box<[Option<Box<Face>>]> {
    std::iter::repeat_with(|| None).take(places).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::face::Transport;

    #[test]
    fn ids_rise_and_find_only_their_own_face() {
        let (mut registry, mut kept, mut gone) = (Registry::default(), Vec::new(), Vec::new());
        let mut latest = FaceId(0);
        for count in 0..500 {
            let id = registry.add(FaceSpec::new(Transport::Udp, "", ""));
            assert!(std::mem::replace(&mut latest, id) < id);
            if count % 7 == 0 {
                kept.push(id);
            } else {
                gone.push(registry.remove(id).unwrap().id);
            }
        }
        assert!(kept.iter().all(|&id| registry.get(id).is_some_and(|face| face.id == id)));
        assert!(gone.iter().all(|&id| registry.get(id).is_none() && registry.remove(id).is_none()));
        assert_eq!(registry.len(), kept.len());
    }
}
