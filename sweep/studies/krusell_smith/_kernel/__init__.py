"""Krusell and Smith's (1998) economy, solved in two ways. Equations are numbered as in Jirnyi and Lepetyuk (2014).

Arrays are indexed [state, employment, capital]: state 0 is a recession, and employment 0 is unemployed.
"""
