//! Takes a simulator's numerical error out of the responses to impulses.
//!
//! A solver that chooses its own steps, or works in single precision, never gives two rollouts quite the same error. So
//! their difference does not die out, but falls to a floor. A true response is a square, and is never negative. The
//! negative readings at the end of the rollouts therefore show how high the floor is.

use crate::model::Tick;

/// A reading counts as zero below this multiple of the most negative reading's size.
const MARGIN: f64 = 4.0;
/// A floor above this share of the quantity itself is no numerical error. It means that the rollouts have diverged for
/// good.
const HIGHEST_FLOOR: f64 = 0.5;

/// Zeroes the responses that are below the floor, and returns the floor summed over the last segment. For each segment
/// between the `marks`, `responses` has each probe's mean per tick. `level` is the mean of the quantity itself.
pub fn remove_floor(responses: &mut [&mut [f64]], marks: &[Tick], level: f64) -> f64 {
    let last_two = responses.iter().rev().take(2).flat_map(|probes| probes.iter());
    let floor = MARGIN * last_two.fold(0.0, |most: f64, response| most.max(-response));
    if floor > HIGHEST_FLOOR * level.abs() || level.is_nan() {
        return 0.0;
    }
    let lengths = Vec::from_iter(marks.windows(2).map(|span| f64::from(span[1] - span[0])));
    let last_length = lengths[lengths.len() - 1];
    for (probes, length) in responses.iter_mut().zip(lengths) {
        // Errors average out over a segment, so a longer segment has a lower floor.
        let floor = floor * (last_length / length).sqrt();
        probes.iter_mut().filter(|response| response.abs() < floor).for_each(|response| *response = 0.0);
    }
    floor * last_length
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn errors_of_either_sign_are_removed_but_neither_a_lingering_response_nor_chaos() {
        let cleaned = |mut responses: [[f64; 2]; 3]| {
            let floor = remove_floor(&mut responses.each_mut().map(|probes| &mut probes[..]), &[0, 1, 5, 9], 10.0);
            (responses, floor)
        };
        assert_eq!(cleaned([[9.0, 0.7], [0.2, -0.1], [0.5, 0.1]]), ([[9.0, 0.0], [0.0; 2], [0.5, 0.0]], 1.6));
        for kept in [[[9.0, 0.7], [1e-9, 1e-9], [1e-9, 1e-9]], [[9.0, 9.0], [5.0, -5.0], [-5.0, 5.0]]] {
            assert_eq!(cleaned(kept), (kept, 0.0));
        }
    }
}
