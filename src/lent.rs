//! A table that Control owns, and that workers read between its steps.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;

/// Reading takes no lock. Changing is possible only once every loan has been dropped.
#[derive(Debug, Default)]
pub struct Lent<T>(Arc<T>);

impl<T> Lent<T> {
    pub fn new(table: T) -> Self {
        Self(Arc::new(table))
    }

    pub fn lend(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Deref for Lent<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> DerefMut for Lent<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        Arc::get_mut(&mut self.0).expect("Control runs only when no worker does")
    }
}
