package integration

import (
	"testing"

	"cmmail/internal/testenv"
)

// BenchmarkSmallMailWithRules is BenchmarkSmallMail with 1,000 rules, against none. The processor time of a mail
// shows their cost even where the disk limits the rate.
func BenchmarkSmallMailWithRules(b *testing.B) {
	const count = 2000
	through := func(s *system) func(int) measurements {
		return func(int) measurements {
			defer s.relay.clear()
			before := cpuSeconds(b, s.cmd.Process.Pid)
			seconds := timed(func() {
				runSMTPSource(b, s.filter, count, 10_000)
				waitFor(b, "the last mail", func() bool { return s.relay.count() == count })
			})
			s.drain()
			used := cpuSeconds(b, s.cmd.Process.Pid) - before
			return measurements{"mails/s": count / seconds, "CPU µs/mail": used / count * 1e6}
		}
	}

	compare(b,
		contender{name: "1,000 rules", run: through(startSystem(b, testenv.Rules("sender.test", 1000)))},
		contender{name: "no rules", run: through(startSystem(b))},
	)
}
