"""Find and measure the ultrasonic vocalizations of mice and rats."""
