import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("RAREQ_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache/kernels"))
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each subprocess compiles numba's source anew
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
pytest.register_assert_rewrite("support")

QUICK = {"cli", "exact", "sizing", "stored_files", "tandem", "trust"}
QUICK |= {"dates_and_clocks", "logs_as_found", "rows", "traces", "trace_formats"}
SLOW = (
    *(
        f"plugin_conforms[{name}]"
        for name in ("burst-tilt", "crowd-tilt", "network-tilt", "subsolution", "slowdown-samplers")
    ),
    "a_batch_that_fills_all_the_room",
    "a_checkpoint_of_version_1_with_the_users_own_law",
    "a_component_from_a_script_reaches_the_workers",
    "a_crowd_of_servers_with_a_line_is_not_trusted[l:1:1]",
    "a_deadline_that_a_few_stalls_decide",
    "a_fixed_order_and_bounded_service_cannot_overflow",
    "a_fixed_patience_at_forty_servers",
    "a_law_of_ones_own_beside_a_built_in_one",
    "a_law_whose_generating_function_is_off_is_not_trusted",
    "a_log_counts_the_lost[False]",
    "a_log_far_beyond_its_bursts_against",
    "a_log_with_peak_hours",
    "a_log_with_several_servers_against_plain_monte_carlo",
    "a_logs_checkpoint_keeps_its_minutes_as_they_stood",
    "a_long_line_beside_a_watched_queue",
    "a_loss_with_lognormal_service",
    "a_method_may_make_arrays",
    "a_network_far_out_against_an_exact_solve",
    "a_patience_that_is_very_seldom_short",
    "a_patience_that_seldom_ends",
    "a_poisson_log_raises_no_false_alarm",
    "a_pool_of_45_servers",
    "a_rare_branch_in_the_middle_of_a_uniform",
    "a_rare_breakdown_that_the_height_does_not_show",
    "a_rare_large_cost_beside_a_steady_small_one",
    "a_rare_loss_in_batches",
    "a_rare_part_between_two_of_a_third_partys_is_found",
    "a_rare_phase_that_lasts_through_many_tries",
    "a_rare_storm[after a lull]",
    "a_recommendation_from_a_log_and_its_report",
    "a_report_of_a_paired_size",
    "a_reports_command_repeats_an_estimate",
    "a_request_that_is_slow_at_two_queues",
    "a_response_beyond_the_longest_measured_service",
    "a_response_with_a_seldom_used_slower_stage",
    "a_response_with_retries_against_plain_monte_carlo",
    "a_rhythm_in_a_parts_memory",
    "a_right_ratio_raises_no_alarm",
    "a_script_with_only_a_state_and_a_transition",
    "a_scripts_component_is_compiled_and_an_edited_helper_takes_effect",
    "a_short_sample_of_a_heavy_tail_names_no_size",
    "a_size_is_never_under_what_the_replay_needs",
    "a_slow_pool_beside_a_long_line",
    "a_steep_tilt_leaves_room_for_ordinary_draws",
    "a_tail_whose_longest_stalls",
    "a_third_party_process",
    "a_third_partys_arrivals_are_sped_up",
    "a_tilt_of_infinite_variance_is_never",
    "a_timer_may_set_a_clock_for_everybody_at_once",
    "a_tuple_of_parts_is_reset_and_copied",
    "a_turn_that_splitting_cannot_meet_is_a_doubt",
    "a_wait_at_a_load_of_99_percent",
    "a_wait_at_a_slow_queue",
    "a_wait_with_patience_against_erlang_a",
    "a_watched_queue_behind_a_steady_one_gets_a_bound",
    "a_worker_whose_installed_helper_differs_says_so",
    "all_six_measures_against_ciw",
    "an hourly job beside",
    "an_edited_global_takes_effect",
    "an_example_plugin_answers_under_1e_8",
    "an_option_that_was_a_default_in_version_1_is_the_same_request",
    "at_most_one_of_a_hundred_poisson_logs_is_contradicted",
    "auto_moves_on_from_a_third_partys_wrong_method",
    "batches_make_a_pool_riskier",
    "code_for_either_kind_of_processor_gives_the_same_digits",
    "deep_draws_under_a_log_against_the_formula[law2",
    "drawn_services_against_an_exact_solve",
    "each_family_agrees_with_exact",
    "each_measure_against_plain_monte_carlo",
    "enums_and_lists_keep_their_meaning",
    "every_feature_against_every_method",
    "exact_values_for_longer_logs",
    "fixed_gaps_make_a_queue_safer",
    "generated_awkward_networks",
    "headroom_by_simulation",
    "heavy_tailed_gaps_are_fine",
    "long_spells_to_two_percent",
    "lucky_checks_are_never",
    "miretskiy_from_every_start",
    "no_absolute_path_is_handed_on[True]",
    "no_built_in_model_or_method_needs_numba",
    "numba_gives_the_same_digits",
    "other_arrivals_finish_what_a_batch_began",
    "other_laws_against_plain_monte_carlo[model2]",
    "outlasting_a_gamma_patience",
    "phases_against_an_exact_solve",
    "plugin_conforms[queues]",
    "programs_from_a_grammar_agree_with_python",
    "programs_from_a_grammar_mean_what_python_means",
    "public_logs_against_long_runs_of_the_baseline",
    "rare_draws_that_only_the_users_code_knows_of",
    "references_with_no_solver",
    "seven_queues_that_each_lose_as_many",
    "several_rare_draws_in_a_row_or_in_one_step",
    "size_respects_the_order_in_its_level_and_its_range",
    "size_says_when_its_level_is_never_reached",
    "tandems_against_plain_monte_carlo",
    "the_cautious_tail_sets_the_recommendation",
    "the_decay_rate_against_the_slope_of_exact",
    "the_default_method_in_any_unit",
    "the_digits_survive_other_workers_and_a_resume",
    "the_double_well_example",
    "the_generators_answers_against",
    "the_kit_fails_what_is_wrong_on_purpose",
    "the_likeliest_stretch_is_taken",
    "the_range_of_a_size_covers_the_fits_own_error",
    "the_script_draws_every_picture",
    "three_rare_draws_in_one_event",
    "unequal_sizes_and_a_queue_behind_a_slower_one_against_exact",
    "what_cannot_be_compiled_runs_interpreted_with_its_line",
    "what_is_far_slower_changes_no_other_queue",
    "what_is_slow_counts[a leak]",
    "what_is_slow_counts[an hourly batch]",
    "workers_run_a_scripts_fields_and_its_helpers_globals",
)
"""Parts of the names of tests that take several seconds each. `python3 tasks.py slow` runs them."""


def pytest_itemcollected(item):
    module = item.path.stem.removeprefix("test_")
    if module == "installed" or any(name in item.name for name in SLOW):
        item.add_marker(pytest.mark.slow)
    elif module in QUICK:
        item.add_marker(pytest.mark.quick)
