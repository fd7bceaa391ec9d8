package mta

import (
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestOneScoutStandsForAllThatWaitForAHop(t *testing.T) {
	for _, dropped := range []int{0, 50} {
		synctest.Test(t, func(t *testing.T) {
			var s *schedule
			var tries, delivered atomic.Int64
			var up atomic.Bool
			s = newSchedule(nil, func(j *job, _ *connection) {
				if tries.Add(1); up.Load() {
					delivered.Add(1)
					s.settled(j.message, 1)
					return
				}
				j.scouts = false
				s.strand(&job{recipients: j.recipients, message: j.message}, time.Hour, time.Second)
			})
			s.start()
			defer s.stop()
			for n := range 100 {
				s.add(fmt.Sprint(n), []*job{{recipients: []int{0}}})
			}
			time.Sleep(10500 * time.Millisecond)
			if got := tries.Load(); got != 110 {
				t.Errorf("%d tries in 10 s, want one for each mail and one a second", got)
			}
			for n := range dropped {
				s.drop(fmt.Sprint(n))
			}
			up.Store(true)
			time.Sleep(time.Second)
			if got := delivered.Load(); got != int64(100-dropped) {
				t.Errorf("%d of %d delivered a second after the hop came back", got, 100-dropped)
			}
		})
	}
}
