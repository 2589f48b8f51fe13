"""Time stepping for any linear equation, and the survey of its coefficients. No physics."""
