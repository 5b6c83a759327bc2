//! `zip` for the loops of a tick.
//!
//! We build without link-time optimisation, which would double the time. The standard `zip` is then not inlined, and
//! hides the length of a loop over registers from the compiler.

pub trait Beside: Iterator + Sized {
    #[inline(always)]
    fn beside<Other: IntoIterator>(self, other: Other) -> SideBySide<Self, Other::IntoIter> {
        SideBySide(self, other.into_iter())
    }
}

impl<I: Iterator> Beside for I {}

pub struct SideBySide<A, B>(A, B);

impl<A: Iterator, B: Iterator> Iterator for SideBySide<A, B> {
    type Item = (A::Item, B::Item);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        Some((self.0.next()?, self.1.next()?))
    }
}
