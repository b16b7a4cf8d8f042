"""The names of the features that a classifier file of format 1 knows only by their positions.

These lists are released, and never change.
"""

_FLOOR = """
    over_eroded_1 over_opened_1 over_eroded_2 over_opened_2 over_eroded_4 over_opened_4
    over_eroded_8 over_opened_8 over_eroded_16 over_opened_16 over_eroded_32 under_dilated_2
    under_closed_3 ridge_3_rank_0 ridge_3_rank_1 ridge_3_rank_2 ridge_3_rank_3 ridge_15_rank_0
    ridge_15_rank_1 ridge_15_rank_2 ridge_15_rank_3 descent_rank_0 descent_rank_1 descent_rank_2
    descent_rank_3 descent_rank_4 descent_rank_5 descent_rank_6 descent_rank_7 sheet_kind
    raised_share_2 sheet_share_2 raised_share_8 sheet_share_8 void_share_8 over_highest_land_2
    over_highest_land_8 over_lowest_land_24 over_lowest_roof_12 over_highest_roof_31 over_plane
    plane_roughness plane_slope plane_support
"""
_AGREEMENT = """
    floor_odds over_floor_1 deviations_over_floor_1 floor_slope_1 floor_support_1 over_floor_2
    deviations_over_floor_2 floor_slope_2 floor_support_2 over_floor_4 deviations_over_floor_4
    floor_slope_4 floor_support_4 over_highest_floor_1 over_lowest_floor_1 over_highest_floor_3
    over_lowest_floor_3 odds_along_surface
"""
_GROUND = """
    height over_lowest floor_odds slope roughness over_lowest_on_slope over_highest_floor_1
    returns_to_come layer_height over_layer knee_high_0 layer_share_0 knee_high_1 layer_share_1
"""
_VOXEL = """
    small_radius small_nz small_thickness small_flatness small_width small_offset small_aside
    small_pierced large_radius large_nz large_thickness large_flatness large_width large_offset
    large_aside large_pierced near_count near_on_small near_on_large near_level near_higher
    near_pierced near_above near_below near_full plane_area bend pierced fullness later_returns
    height over_lowest over_eroded_1 over_dilated_1 floor_odds sheet_kind clearance
    least_clearance_1 ground_share_0 ground_share_1 ground_share_3 solid_share_2
    solid_sheet_share_2 solid_share_4 solid_sheet_share_4 on_lowest_share_1 on_lowest_share_3
"""
_VOTES = """
    building_odds vote_small vote_large vote_wide vote_my_plane vote_their_plane vote_level
    vote_above vote_below roof_overhead roof_eaves roof_underneath roof_touching roof_around
    roof_aside roof_rise roof_leaves
"""
_STEPS = {
    "floor": _FLOOR,
    "floor_again": _FLOOR + _AGREEMENT,
    "ground": _GROUND,
    "building": _VOXEL,
    "building_again": _VOXEL + _VOTES,
    "building_last": _VOXEL + _VOTES,
    "plant": _VOXEL,
    "vegetation": "regularity horizontality flatness normals_middle normals_least",
}
FEATURES_BY_POSITION = {step: tuple(names.split()) for step, names in _STEPS.items()}
