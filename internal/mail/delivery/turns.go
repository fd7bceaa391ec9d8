package delivery

import "container/list"

// turns is a queue in which branches take turns. An item is filed under a path of keys, and at
// each level of the tree the branch that was served goes to the back. Items with one path keep
// their order. All paths must have the same length.
//
// The zero value is empty. It has no lock, and knows no clock.
type turns[T any] struct {
	key      any
	branches list.List // of *turns[T], with the next to be served in front
	byKey    map[any]*turns[T]
	items    list.List // of T, at the end of a path
}

func (t *turns[T]) isEmpty() bool {
	return t.branches.Len() == 0 && t.items.Len() == 0
}

// push adds an item behind those with the same path.
func (t *turns[T]) push(path []any, item T) {
	t.branch(path).items.PushBack(item)
}

// pushFront adds an item ahead of those with the same path. It gains nothing against other paths.
func (t *turns[T]) pushFront(path []any, item T) {
	t.branch(path).items.PushFront(item)
}

func (t *turns[T]) branch(path []any) *turns[T] {
	for _, key := range path {
		next := t.byKey[key]
		if next == nil {
			next = &turns[T]{key: key}
			if t.byKey == nil {
				t.byKey = map[any]*turns[T]{}
			}
			t.byKey[key] = next
			t.branches.PushBack(next)
		}
		t = next
	}
	return t
}

// pop removes the item whose turn it is, among those for whose every key mayGo is true.
// A branch that is passed over keeps its place.
func (t *turns[T]) pop(mayGo func(key any) bool) (item T, found bool) {
	if first := t.items.Front(); first != nil {
		return t.items.Remove(first).(T), true
	}
	for place := t.branches.Front(); place != nil; place = place.Next() {
		branch := place.Value.(*turns[T])
		if !mayGo(branch.key) {
			continue
		}
		item, found = branch.pop(mayGo)
		if !found {
			continue
		}
		if branch.isEmpty() {
			t.branches.Remove(place)
			delete(t.byKey, branch.key)
		} else {
			t.branches.MoveToBack(place)
		}
		return item, true
	}
	return item, false
}
