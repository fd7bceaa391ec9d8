package delivery

// A limiter has a number of slots, and says which waiting item gets the next. Like [turns], it has
// no lock and knows no clock.
type limiter[T any] struct {
	slots int
	// reserved is how many of the slots go only to shares that have none, so that work that hangs
	// leaves some for newcomers. If it is set, a share also takes one of the others only while it has
	// fewer than are free. One share then gets half of those, and two get a third each.
	reserved int

	waiting turns[T]
	used    int
	held    map[share]int
}

func (l *limiter[T]) hasRoomFor(s share) bool {
	free := l.slots - l.used
	if l.reserved == 0 || l.held[s] == 0 {
		return free > 0
	}
	return l.held[s] < free-l.reserved
}

// next removes the waiting item whose turn it is, among those whose share has room and whose target
// is not busy. It does not take the slot.
func (l *limiter[T]) next(isBusy func(key any) bool) (item T, found bool) {
	if l.used >= l.slots {
		return item, false
	}
	return l.waiting.pop(func(key any) bool {
		if s, isShare := key.(share); isShare {
			return l.hasRoomFor(s)
		}
		return !isBusy(key)
	})
}

func (l *limiter[T]) take(s share) {
	if l.held == nil {
		l.held = map[share]int{}
	}
	l.held[s]++
	l.used++
}

func (l *limiter[T]) release(s share) {
	l.held[s]--
	if l.held[s] == 0 {
		delete(l.held, s)
	}
	l.used--
}
