package delivery

import (
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"cmmail/internal/mail/nexthop"
)

func TestAMessageIsFinishedOnlyWhenEachRecipientIsSettled(t *testing.T) {
	s := newSchedule(nil, nil, nil)
	first := &job{recipients: []int{0}}
	s.add("id", flow{}, []*job{first, {recipients: []int{1, 2}}})
	for n, c := range []struct {
		settled  []int
		finishes bool
	}{
		{[]int{0}, false},
		{[]int{0}, false},
		{[]int{0, 1}, false},
		{[]int{2}, true},
		{[]int{2}, false},
	} {
		if got := s.settle(first.message, c.settled); got != c.finishes {
			t.Errorf("call %d, for %v: finishes is %t", n, c.settled, got)
		}
	}
}

func TestOneProbeStandsForAllThatWaitForAHop(t *testing.T) {
	for _, dropped := range []int{0, 50} {
		synctest.Test(t, func(t *testing.T) {
			var s *schedule
			var tries, delivered atomic.Int64
			var isUp atomic.Bool
			s = newSchedule(nil, nil, func(now *turn) result {
				j := now.job
				tries.Add(1)
				if !isUp.Load() {
					s.park(j.with(j.recipients), time.Hour, time.Second)
					return result{hostDown: true}
				}
				delivered.Add(1)
				s.settle(j.message, j.recipients)
				return result{}
			})
			s.start()
			defer s.stop()
			for n := range 100 {
				s.add(fmt.Sprint(n), flow{}, []*job{{recipients: []int{0}}})
			}

			time.Sleep(10500 * time.Millisecond)
			if got := tries.Load(); got != 110 {
				t.Errorf("%d tries in 10 s, want one for each mail and one a second", got)
			}
			for n := range dropped {
				s.drop(fmt.Sprint(n))
			}
			isUp.Store(true)
			time.Sleep(time.Second)
			if got := delivered.Load(); got != int64(100-dropped) {
				t.Errorf("%d of %d delivered a second after the hop came back", got, 100-dropped)
			}
		})
	}
}

func TestASlowDestinationHoldsUpNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		slow := nexthop.Destination{Domain: "slow.test"}
		var atSlow, elsewhere atomic.Int64
		s := newSchedule(nil, nil, func(now *turn) result {
			j := now.job
			if j.dest != slow {
				elsewhere.Add(1)
				return result{}
			}
			atSlow.Add(1)
			<-j.message.ctx.Done()
			return result{}
		})
		s.start()
		defer s.stop()
		for n := range 50 {
			s.add(fmt.Sprint(n), flow{}, []*job{{dest: slow}, {dest: nexthop.Destination{Domain: "quick.test"}}})
		}
		synctest.Wait()
		if atSlow.Load() != connectionsPerMX || elsewhere.Load() != 50 {
			t.Errorf("%d jobs run at the slow destination, and %d ran elsewhere", atSlow.Load(), elsewhere.Load())
		}
	})
}
