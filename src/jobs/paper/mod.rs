//! `paper`: the paper's numerical tests, and which of its claims hold.
//!
//! # From the paper to the code
//!
//! | In the paper | Code, in `src/` | Test |
//! |---|---|---|
//! | The dynamics | `grid/block.rs` | `load_steps_follow_the_reference_with_and_without_a_cut` |
//! | The cost and the constraints R_i | `analysis/model.rs`, `grid/meters.rs` | `analyze_gives_the_reference_figures`, `two_active_constraints_are_both_met` |
//! | The structured set 𝒦 | `model/structure.rs` | `an_agent_cannot_use_a_state_that_it_was_not_sent` |
//! | The risk R_c, W, M₃, m₄ and δ̄ | `model/linear_model.rs`, `model/disturbance.rs` | `the_measured_predictive_variance_equals_the_formula_under_skewed_noise` |
//! | The Lagrangian and its gradient | `analysis/model.rs` | `the_gradient_matches_finite_differences_on_random_plants` |
//! | Φ and the max-oracle | `analysis/landscape.rs` | `algorithm_1_steps_along_the_gradient_of_the_lagrangian` |
//! | The Moreau envelope and the KKT residuals | `analysis/theory.rs` | `the_optimum_meets_the_kkt_conditions_and_the_start_does_not` |
//! | Algorithm 1 | `analysis/landscape.rs` | `algorithm_1_reaches_the_optimum_of_six` |
//! | L₀, ℓ₀, ρ₀, Remark 1, Theorems 1 and 2 | `analysis/theory.rs`, `jobs/theory.rs` | `theorems_1_and_2_are_evaluated_on_estimates_that_fit_a_known_case` |
//! | Algorithm 2 | `coordinator/one_point.rs`, `agent/perturbations.rs` | `algorithm_2_estimates_the_gradient_of_phi_smoothed_over_the_sphere`, `the_one_point_step_is_eta_times_the_gradient` |
//! | Algorithm 3 | `coordinator/one_point.rs` | `algorithm_3_descends`; with `--ignored`, `algorithm_3_converges_on_six_with_the_papers_settings` |
//! | The microgrid model | `model/microgrids/equations.rs` | `saadats_two_areas_settle_where_the_book_says` |
//! | The three cases | `jobs/paper/` | `the_three_cases_are_learned_to_one_percent_and_each_claim_is_judged` |

mod claims;
mod report;
mod reproduction;

pub use reproduction::{PaperRequest, run};
