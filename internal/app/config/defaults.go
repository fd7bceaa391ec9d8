package config

import (
	"net/netip"
	"time"

	"cmmail/internal/text/units"
)

// defaults returns the settings of a file that sets nothing.
// The defaults that depend on other keys are filled in by [Config.complete].
func defaults() *Config {
	return &Config{
		SMTP: SMTP{
			MaxSize:        2 << 30,
			MaxConnections: 500,
			MaxPerClient:   50,
			Timeout:        Duration(5 * time.Minute),
		},
		Delivery: Delivery{
			MaxBulkDomains: 5,
			RetryMin:       Duration(5 * time.Minute),
			GiveUp:         Duration(5 * units.Day),
			Timeout:        Duration(5 * time.Minute),
			MXPort:         25,
		},
		Incoming: Incoming{MaxSize: 100e6},
		Auth:     Auth{Method: "file"},
		IMAP:     IMAP{Interval: Duration(5 * time.Minute)},
		HTTP:     HTTP{Listen: "127.0.0.1:8080"},
		Media:    Media{MinSize: 1 << 20},
		Store: Store{
			Quota:       50 << 30,
			Lifetime:    Duration(30 * units.Day),
			AfterExpiry: "keep",
			MaxLifetime: Duration(365 * units.Day),
			MinFree:     200e6,
			Receipts:    true,
			Reminders:   true,
		},
		Reply: Reply{MaxSize: 200e6, PerHour: 10, Quota: 5 << 30},
	}
}

// loopbackNetworks may use a filter or delivery listener that names no networks.
var loopbackNetworks = []Network{
	{Prefix: netip.MustParsePrefix("127.0.0.0/8")},
	{Prefix: netip.MustParsePrefix("::1/128")},
}
