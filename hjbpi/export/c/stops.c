int ${prefix}_stops(${time}const double *x)
{
    $registers /* the states, and all that the cost of stopping is computed from */
    double columns[COLUMNS] = {0.0};
    if (!look_up(${t}x, r, columns)) return 0;
$statements    return columns[COLUMNS - 1] < 0.0 && r[$is_allowed] != 0.0;
}
