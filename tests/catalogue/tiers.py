"""How each port of the catalogue is tested: in which tier, and at which effort.

| Tier | Run by |
|---|---|
| `quick` | `make test` |
| `slow` | `make test-slow`, and so by CI |
| `extra` | `make test-extra`. A port that no list below names is in this tier. |
| `too long` | `make evidence` alone |
"""


def _names(text):
    return frozenset(text.split())


# Faults that must fail within 1,000 steps. They are in the tier `quick`.
GROSS = _names("""
    accepts_everything double_hastings inverted_hastings last_cell_frozen likelihood_times_0_5
    mesh_16_inside mesh_16_inside_without_hastings no_hastings no_hastings_and_likelihood_doubled
    one_uniform_for_the_chain prior_twice rejections_left_out rejections_retried
    rejects_above_1000 samples_the_prior shared_seed stale_density start_included
    states_transposed
    """)

_QUICK = GROSS | _names("""
    always_minus_1e30 emcee exact_cache float32_output gradient_with_its_value lognormal_prior
    loose_cache refuses_arrays z_transposed
    """)

# With the quick ones, these hold a port for each set of causes, and a quarter of the right ports.
_SLOW = _names("""
    ignores_its_target keeps_its_first_target last_state_in_every_row nan_beyond_a_wall
    one_increment_for_all_walkers one_increment_on_the_benchmark tempered_by_the_dimension
    walkers_side_by_side
    authors_kind biased_proposal clipped_theta constant_hides_the_density constant_of_a_million
    declared_x_fastest densities_not_logs float32_noisy_no_jacobian_in_two fresh_entropy
    fresh_entropy_for_later_uniforms gauss_newton_of_the_cost gauss_point_mistyped
    gradient_in_logs hessian_without_mixed_term input_overwritten likelihood_times_1_001
    log10_acceptance mala
    mesh_16_and_lognormal_prior mesh_16_inside_and_stale mesh_8 mesh_8_inside_and_log10
    metropolis_all_normals_first metropolis_chosen_cells metropolis_delayed_acceptance
    metropolis_delayed_acceptance_uncorrected metropolis_jittered_hmc
    metropolis_langevin_without_accept_step metropolis_mala metropolis_pcn_with_the_prior_twice
    metropolis_stale_density metropolis_states_printed_in_6_digits metropolis_tierney_and_mira
    negative_log_posterior negative_z never_moves no_hastings_on_a_wide_prior noisy_data
    one_cell_of_63 other_data_inside_and_half_hastings other_sigma other_width_declared
    output_reused posterior_without_prior prior_mean_one prior_on_theta prior_variance_for_sd
    prior_without_square six_digits slight_temperature_and_stale states_as_logarithms
    states_printed_in_6_digits steps_only_downwards transposed_and_float32 uniform_of_15_bits
    unit_load unseeded warm_cg_at_1e_6 width_0_09 with_mirror_moves wrongly_declared_log_theta
    """)

# These take minutes, or add little to a cheaper port.
_TOO_LONG = _names("""
    adaptive_metropolis adaptive_without_hastings adapts_for_ever
    adapts_for_ever_and_looks_tempered additive_walk_with_the_factor all_normals_first
    annealed_from_hot barker cauchy_lengths cooling_schedule delayed_acceptance
    delayed_acceptance_uncorrected delayed_rejection delayed_rejection_uncorrected dense_lu
    elliptical_slice every_tenth_step_forced float32_noisy_no_jacobian hastings_as_a_mean
    hastings_lost_after_1000_steps hastings_of_63_cells hastings_without_sigma
    inverse_crime_inside keeps_every_second_step mala_keeps_a_rejected_gradient
    mala_with_half_a_correction mesh_64_inside metropolis_barkers_proposal metropolis_block_sweeps
    metropolis_cauchy_lengths metropolis_elliptical_slice metropolis_every_tenth_step_narrow
    metropolis_hmc_of_30_leaps metropolis_multiple_try metropolis_stdlib_random
    metropolis_two_widths_in_turn metropolis_uniform_against_the_log_ratio
    metropolis_uniform_from_elsewhere metropolis_uniform_steps metropolis_with_mirror_moves
    multiple_try multiple_try_uncorrected normal_for_uniform one_measurement_left_out
    one_walker_of_a_ball only_uphill parallel_tempering pcn_with_the_prior_twice plain_cg_at_1e_8
    proposal_densities_swapped ratio_not_its_log rejections_retried_as_markov
    rounded_surrogate_inside rows_are_one_array scipys_lognorm slice_that_halves_its_angle
    states_in_8_decimals stdlib_random stream_restarts_every_8_steps sweeps_without_hastings
    uniform_against_the_log_ratio uniform_in_tenths walk_in_log_theta width_0_14
    """)

# Faults that the effort `quick` does not promise to catch, and samplers that need long chains.
_AT_STANDARD = _names("""
    swap_leaves_the_gradients
    adaptive_metropolis adaptive_without_hastings adapts_for_ever
    adapts_for_ever_and_looks_tempered delayed_acceptance hastings_of_absolute_value
    hastings_times_0_98 hastings_times_1_02 langevin_without_accept_step one_cell_of_63
    parallel_tempering rejections_retried_as_markov
    """)

_AT_THOROUGH = _names("hastings_lost_after_1000_steps mala_keeps_a_rejected_gradient")

LISTED = _QUICK | _SLOW | _TOO_LONG | _AT_STANDARD | _AT_THOROUGH


def tier_of(name):
    """Return the tier of tests that runs this port."""
    if name in _QUICK:
        return "quick"
    if name in _SLOW:
        return "slow"
    if name in _TOO_LONG:
        return "too long"
    return "extra"


def effort_for(name):
    """Return the effort at which this port gets its verdict."""
    if name in _AT_THOROUGH:
        return "thorough"
    if name in _AT_STANDARD:
        return "standard"
    return "quick"
