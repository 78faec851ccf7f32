"""Scenario trees and their policies, as data. The methods are in `multistage`."""
