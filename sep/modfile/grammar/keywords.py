"""Dynare's statements, by what we do with them."""


def words(text: str) -> frozenset[str]:
    return frozenset(text.split())


DECLARATIONS = words(
    """var varexo varexo_det parameters predetermined_variables model_local_variable trend_var
    log_trend_var change_type var_remove"""
)
READ_BLOCKS = words(
    """model model_replace steady_state_model initval endval histval shocks mshocks
    occbin_constraints estimated_params estimated_params_init homotopy_setup ramsey_constraints"""
)
SKIPPED_BLOCKS = words(
    """estimated_params_bounds estimated_params_remove observation_trends deterministic_trends
    optim_weights osr_params_bounds conditional_forecast_paths svar_identification
    moment_calibration irf_calibration shock_groups init2shocks generate_irfs epilogue
    matched_moments matched_irfs matched_irfs_weights filter_initial_state heteroskedastic_shocks
    pac_target_info"""
)
RUNS = words(
    """stoch_simul simul perfect_foresight_solver extended_path occbin_solver estimation osr
    method_of_moments calib_smoother identification dynare_sensitivity sensitivity
    perfect_foresight_with_expectation_errors_solver"""
)
"""Commands that compute results from the model as it stands."""
READ_COMMANDS = words(
    """steady check resid perfect_foresight_setup perfect_foresight_with_expectation_errors_setup
    occbin_setup periods model_options model_remove load_params_and_steady_state
    external_function"""
)
UNREAD_INPUTS = words("initval_file histval_file smoother2histval set_dynare_params")
"""Skipped commands that would have changed the starting values."""
SKIPPED_COMMANDS = words(
    """varobs varexobs model_info model_diagnostics print_bytecode_dynamic_model rplot dsample
    print_bytecode_static_model forecast conditional_forecast plot_conditional_forecast osr_params
    shock_decomposition realtime_shock_decomposition plot_shock_decomposition model_comparison
    initial_condition_decomposition squeeze_shock_decomposition write_latex_dynamic_model dynatype
    write_latex_static_model write_latex_original_model write_latex_steady_state_model dynasave
    write_latex_definitions write_latex_parameter_table write_latex_prior_table collect_latex_files
    save_params_and_steady_state bvar_density bvar_forecast bvar_irf sbvar ms_estimation svar ms_irf
    ms_simulation ms_compute_mdd ms_compute_probabilities ms_forecast ms_variance_decomposition
    markov_switching svar_global_identification_check unit_root_vars set_time data prior_function
    posterior_function occbin_graph occbin_write_regimes compilation_setup var_model pac_model
    trend_component_model var_expectation_model evaluate_planner_objective"""
)
POLICY = words("planner_objective ramsey_model ramsey_policy ramsey_constraints")
REFUSED = {
    "discretionary_policy": "optimal policy under discretion is not supported; write its "
    "first-order conditions as the model, or use ramsey_model for commitment",
    "heterogeneity_dimension": "heterogeneous agents are not supported",
    "shock_paths": "write the paths in shocks and endval blocks",
    "perfect_foresight_controlled_paths": "hold the variables with the options of `sep path`",
}

BLOCKS = READ_BLOCKS | SKIPPED_BLOCKS
ALL = DECLARATIONS | BLOCKS | RUNS | READ_COMMANDS | UNREAD_INPUTS | SKIPPED_COMMANDS | set(REFUSED)
ALL |= POLICY
