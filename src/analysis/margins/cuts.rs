//! What the cut of one link does to a stable loop.
//!
//! Each cut is closed exactly if there is time. Among many, the Nyquist criterion picks those that matter: cutting a link leaves
//! the loop stable if det(I − K_link Y(z)) does not wind around zero.

use std::f64::consts::{FRAC_PI_2, PI};

use crate::analysis::closed_loop::Loop;
use crate::analysis::effort::Effort;
use crate::analysis::lyapunov::is_on_the_edge;
use crate::interrupt::{in_parallel, threads};
use crate::numeric::{Complex, Matrix, sort_by};

/// At least this many cuts are closed exactly, in a network of any size.
const LEAST_EXACT: usize = 4;

pub struct Cuts {
    pub count: usize,
    /// The links whose cut makes the loop unstable.
    pub unstable: Vec<[usize; 2]>,
    /// The first unstable cut, or else the costliest of the cuts that were closed exactly.
    pub worst: Cut,
    pub closed_exactly: usize,
    /// Whether the unstable cuts only separate agents that average their states. The parts disagree, but none grows.
    pub only_part: bool,
}

pub struct Cut {
    pub link: [usize; 2],
    /// `None` if the loop is unstable.
    pub cost: Option<f64>,
    pub spectral_radius: f64,
}

/// The path of one link's determinant over the frequencies.
#[derive(Clone, Copy)]
pub(super) struct Nyquist {
    is_unstable: bool,
    /// Whether the path passes zero so closely that the frequencies cannot tell on which side.
    is_doubtful: bool,
    nearest: f64,
}

impl Nyquist {
    pub(super) fn new(path: &[Complex]) -> Self {
        let turns = || path.windows(2).map(|pair| (pair[1] * pair[0].conj()).arg());
        let nearest = path.iter().map(|value| value.norm()).fold(f64::INFINITY, f64::min);
        let is_doubtful = turns().any(|turn| turn.abs() > FRAC_PI_2) || nearest < 1e-6;
        Self { is_unstable: turns().sum::<f64>().abs() > PI / 2.0, is_doubtful, nearest }
    }
}

/// How many cuts there is time to close exactly.
pub(super) fn affordable(closed: &Loop) -> usize {
    (2 * Effort::Search.times(closed.work_in_states())).max(LEAST_EXACT)
}

/// Without `paths`, all `links` are closed exactly. `None` if there is no link.
pub(super) fn cuts(
    closed: &Loop,
    k: &Matrix,
    links: &[[usize; 2]],
    paths: &[Nyquist],
    has_agent_states: bool,
) -> Option<Cuts> {
    let mut order = Vec::from_iter(0..links.len());
    if !paths.is_empty() {
        let key = |link: usize| (!paths[link].is_unstable, paths[link].nearest);
        sort_by(&mut order, |&a, &b| key(a).partial_cmp(&key(b)).unwrap_or(std::cmp::Ordering::Equal));
    }
    let is_exact = |&(rank, link): &(usize, usize)| {
        rank < affordable(closed) || paths.get(link).is_none_or(|path| path.is_doubtful)
    };
    let (exact, others): (Vec<_>, Vec<_>) = order.into_iter().enumerate().partition(is_exact);
    let without = |[a, b]: [usize; 2]| closed.without([[a, b], [b, a]].into_iter());
    let cost = |index: usize| without(links[exact[index].1]).values_once(k).map(|values| values[0]);
    let costs: Vec<_> =
        exact.iter().map(|&(_, link)| links[link]).zip(in_parallel(exact.len(), threads(), &cost)).collect();

    let mut unstable: Vec<_> = costs.iter().filter(|(_, cost)| cost.is_none()).map(|&(link, _)| link).collect();
    unstable.extend(others.into_iter().filter(|&(_, link)| paths[link].is_unstable).map(|(_, link)| links[link]));
    let badness = |cost: Option<f64>| cost.unwrap_or(f64::INFINITY);
    let &(link, cost) = costs.iter().rev().max_by(|a, b| badness(a.1).total_cmp(&badness(b.1)))?;
    let worst = Cut { link, cost, spectral_radius: without(link).spectral_radius(k) };
    let is_on_edge = |&link: &[usize; 2]| is_on_the_edge(without(link).spectral_radius(k));
    let only_part = has_agent_states && cost.is_none() && unstable.iter().all(is_on_edge);
    Some(Cuts { count: links.len(), only_part, unstable, worst, closed_exactly: costs.len() })
}
