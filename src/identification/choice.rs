//! Fits models with shorter and longer memories, and chooses the one that best predicts data that was held out.

use super::filters::FilterBank;
use super::model::FittedModel;
use super::moments::RecordMoments;
use super::realisation::fit;
use super::validation::Validation;
use crate::error::{Error, Result};
use crate::interrupt;

/// One part in so many, at the end of each record.
const HELD_OUT: usize = 5;
/// A candidate must lower the error of an earlier one by this share.
const MARGIN: f64 = 0.01;
/// Long memories are tried only if they make no more terms than this.
const MOST_TERMS: usize = 600;

pub struct Identification {
    /// Fitted to all the records.
    pub model: FittedModel,
    /// Of the model with the same memory, before it had seen the data that was held out.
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

/// Each record has [y; u] for one tick after another, and NaN in its gaps. It may have offsets of its own.
pub fn identify(records: &[&[f64]], outputs: usize, inputs: usize) -> Result<Identification> {
    let signals = outputs + inputs;
    let split =
        Vec::from_iter(records.iter().map(|&record| (record, record.len() / signals * (HELD_OUT - 1) / HELD_OUT)));
    // The slow lags come first. Pure delays can predict nearly as well, and still be 20 % off in a cost.
    let long =
        [12, 40].map(FilterBank::with_slow_lags).into_iter().filter(|bank| bank.filters() * signals <= MOST_TERMS);
    let banks = [FilterBank::with_slow_lags(2)].into_iter().chain(long).chain([4, 1].map(FilterBank::of_delays));
    let (mut candidates, mut best) = (Vec::new(), None::<(usize, Validation, RecordMoments)>);
    for bank in banks {
        let empty = RecordMoments::new(bank.clone(), outputs, inputs);
        let (mut fitted, mut all) = (empty.clone(), empty.clone());
        for &(record, first_held) in &split {
            let mut own = empty.clone();
            own.add(&record[..first_held * signals]);
            fitted.add_about_means(&own);
            own.add(&record[first_held * signals..]);
            all.add_about_means(&own);
        }
        interrupt::check()?;
        let Some(model) = fit(&fitted) else { continue };
        let validation = Validation::of(&model, &split);
        candidates.push(CandidateModel { bank, order: model.states(), score: validation.score() });
        if best.as_ref().is_none_or(|(_, best, _)| validation.score() < (1.0 - MARGIN) * best.score()) {
            best = Some((candidates.len() - 1, validation, all));
        }
    }
    let refusal = || {
        Error::input(
            "no model can be fitted: the log has too few complete rows in succession, or no measurement in it varies",
        )
        .help("give a longer log, with fewer gaps")
    };
    let (chosen, validation, all) = best.ok_or_else(refusal)?;
    Ok(Identification { model: fit(&all).ok_or_else(refusal)?, validation, candidates, chosen })
}
