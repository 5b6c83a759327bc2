//! Replacements for the standard `zip` and sort, which suit a build without link-time optimisation.

use std::cmp::Ordering;

/// `zip` for the loops of a tick. Without link-time optimisation the standard `zip` is not inlined, and hides the length
/// of a loop over registers from the compiler.
pub trait Beside: Iterator + Sized {
    #[inline(always)]
    fn beside<Other: IntoIterator>(self, other: Other) -> InlineZip<Self, Other::IntoIter> {
        InlineZip(self, other.into_iter())
    }
}

impl<I: Iterator> Beside for I {}

pub struct InlineZip<A, B>(A, B);

impl<A: Iterator, B: Iterator> Iterator for InlineZip<A, B> {
    type Item = (A::Item, B::Item);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        Some((self.0.next()?, self.1.next()?))
    }
}

/// A stable sort for all lists outside the ticks. The standard sort is large, and is compiled anew for each comparison.
pub fn sort_by<T>(items: &mut Vec<T>, compare: impl Fn(&T, &T) -> Ordering) {
    let order = sorted_positions(items.len(), &|a, b| compare(&items[a], &items[b]));
    let mut unsorted: Vec<Option<T>> = items.drain(..).map(Some).collect();
    for position in order {
        items.extend(unsorted[position].take());
    }
}

fn sorted_positions(count: usize, compare: &dyn Fn(usize, usize) -> Ordering) -> Vec<usize> {
    let mut positions = Vec::from_iter(0..count);
    positions.sort_by(|&a, &b| compare(a, b));
    positions
}
