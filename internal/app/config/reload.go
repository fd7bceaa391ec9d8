package config

// Current returns the configuration with the rules that are in force. Its result never changes, so
// take it once for each mail.
func (c *Config) Current() *Config {
	if c.live == nil {
		return c
	}
	return c.live.Load()
}
