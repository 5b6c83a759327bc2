//! Fits models with shorter and longer memories, and chooses the one that best predicts data that was held out.

use super::filters::FilterBank;
use super::model::FittedModel;
use super::moments::RecordMoments;
use super::realisation::fit;
use super::validation::Validation;
use crate::error::{Error, Result};
use crate::interrupt;

/// The last fifth of each record is held out.
const HELD_OUT_ONE_IN: usize = 5;
/// A candidate replaces an earlier one only if it lowers the score by this share.
const LEAST_IMPROVEMENT: f64 = 0.01;
/// A long memory is tried only if its regression has at most this many terms.
const MOST_TERMS: usize = 600;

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
    let (mut candidates, mut best) = (Vec::new(), None::<(usize, Validation, RecordMoments)>);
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
        let Some(model) = fit(&training) else { continue };
        let validation = Validation::of(&model, &split);
        candidates.push(CandidateModel { bank, order: model.states(), score: validation.score() });
        if best.as_ref().is_none_or(|(_, best, _)| validation.score() < (1.0 - LEAST_IMPROVEMENT) * best.score()) {
            best = Some((candidates.len() - 1, validation, all));
        }
    }
    let why = "the log has too few complete rows in succession, or no measurement in it varies";
    let refusal = || Error::input(format!("no model can be fitted: {why}")).help("give a longer log, with fewer gaps");
    let (chosen, validation, all) = best.ok_or_else(refusal)?;
    Ok(Identification { model: fit(&all).ok_or_else(refusal)?, validation, candidates, chosen })
}
