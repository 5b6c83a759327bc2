//! Fits models with shorter and longer memories, and chooses the one that best predicts data that was held out.

use super::filters::FilterBank;
use super::model::FittedModel;
use super::moments::RecordMoments;
use super::realisation::fit_with;
use super::validation::Validation;
use crate::error::{Error, Result};
use crate::interrupt;

/// The last fifth of each record is held out.
const HELD_OUT_ONE_IN: usize = 5;
/// A candidate replaces an earlier one only if it lowers the score by this share.
const LEAST_IMPROVEMENT: f64 = 0.01;
/// A predictor with every term has more states, so it must also lower the error of a simulation by this share.
const DENSE_IMPROVEMENT: f64 = 0.1;
/// A long memory is tried only if its regression has at most this many terms.
const MOST_TERMS: usize = 600;
/// A predictor with every term is tried only if it has at most this many, and that many samples for each.
const MOST_DENSE_TERMS: usize = 200;
const SAMPLES_PER_DENSE_TERM: usize = 20;

pub struct Identification {
    /// The chosen model, fitted to all the records.
    pub model: FittedModel,
    /// The errors of a model with the same memory that was fitted without the held-out data.
    pub validation: Validation,
    pub candidates: Vec<CandidateModel>,
    pub chosen: usize,
}

pub struct CandidateModel {
    pub bank: FilterBank,
    /// Whether its predictor keeps every term, and not only the significant ones.
    pub is_dense: bool,
    pub order: usize,
    /// See [`Validation::score`].
    pub score: f64,
}

/// Fits a model. Each record has [y; u] for one tick after another, and NaN in its gaps. Each may have its own offsets.
pub fn identify(records: &[&[f64]], outputs: usize, inputs: usize) -> Result<Identification> {
    let signals = outputs + inputs;
    let split = Vec::from_iter(
        records.iter().map(|&record| (record, record.len() / signals * (HELD_OUT_ONE_IN - 1) / HELD_OUT_ONE_IN)),
    );
    // The slow lags come first, so that they win a tie. Pure delays can predict nearly as well, and still be 20 % off
    // in a cost.
    let long =
        [12, 40].map(FilterBank::with_slow_lags).into_iter().filter(|bank| bank.filters() * signals <= MOST_TERMS);
    let banks = [FilterBank::with_slow_lags(2)].into_iter().chain(long).chain([4, 1].map(FilterBank::of_delays));
    let (mut candidates, mut best) = (Vec::new(), None::<(usize, Validation, &RecordMoments)>);
    let mut moments = Vec::new();
    for bank in banks {
        let empty = RecordMoments::new(bank.clone(), outputs, inputs);
        let (mut training, mut all) = (empty.clone(), empty.clone());
        for &(record, first_held_out) in &split {
            let mut of_record = empty.clone();
            of_record.add(&record[..first_held_out * signals]);
            training.add_about_means(&of_record);
            of_record.add(&record[first_held_out * signals..]);
            all.add_about_means(&of_record);
        }
        interrupt::check()?;
        moments.push((bank, training, all));
    }
    let may_be_dense = |(bank, training, _): &&(FilterBank, RecordMoments, _)| {
        let terms = (1 + bank.filters()) * signals;
        bank.filters() > bank.delays()
            && terms <= MOST_DENSE_TERMS
            && training.samples >= SAMPLES_PER_DENSE_TERM * terms
    };
    let (sparse, dense) =
        (moments.iter().map(|own| (own, false)), moments.iter().filter(may_be_dense).map(|own| (own, true)));
    for ((bank, training, all), is_dense) in sparse.chain(dense) {
        interrupt::check()?;
        let Some(model) = fit_with(training, is_dense) else { continue };
        let validation = Validation::of(&model, &split);
        candidates.push(CandidateModel {
            bank: bank.clone(),
            is_dense,
            order: model.states(),
            score: validation.score(),
        });
        let is_better = |best: &Validation| {
            let simulates_better = validation.mean_errors()[2] < (1.0 - DENSE_IMPROVEMENT) * best.mean_errors()[2];
            validation.score() < (1.0 - LEAST_IMPROVEMENT) * best.score() && (simulates_better || !is_dense)
        };
        if best.as_ref().is_none_or(|(_, best, _)| is_better(best)) {
            best = Some((candidates.len() - 1, validation, all));
        }
    }
    let why = "the log has too few complete rows in succession, or no measurement in it varies";
    let refusal = || Error::input(format!("no model can be fitted: {why}")).help("give a longer log, with fewer gaps");
    let (chosen, validation, all) = best.ok_or_else(refusal)?;
    Ok(Identification {
        model: fit_with(all, candidates[chosen].is_dense).ok_or_else(refusal)?,
        validation,
        candidates,
        chosen,
    })
}
