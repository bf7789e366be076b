"""Initial states: functions of position that know no mesh."""
