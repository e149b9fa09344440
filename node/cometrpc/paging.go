package cometrpc

import (
	"errors"
	"fmt"
	"slices"
)

const (
	usualPageSize = 30
	maxPageSize   = 100
)

func pageSize(asked *int) int {
	if asked == nil || *asked < 1 {
		return usualPageSize
	}
	return min(*asked, maxPageSize)
}

// pageOf counts pages from 1. An empty list has one.
func pageOf[T any](all []T, page, perPage *int) ([]T, error) {
	size, number := pageSize(perPage), 1
	if page != nil {
		number = *page
	}
	if pages := max((len(all)+size-1)/size, 1); number < 1 || number > pages {
		return nil, fmt.Errorf("page should be within [1, %d] range, given %d", pages, number)
	}
	return all[(number-1)*size : min(number*size, len(all))], nil
}

// An order is that of a search's results.
type order string

const (
	ascending  order = "asc"
	descending order = "desc"
)

func orderOf(text string, usual order) (order, error) {
	switch o := order(text); o {
	case "":
		return usual, nil
	case ascending, descending:
		return o, nil
	}
	return "", errors.New("expected order_by to be either `asc` or `desc` or empty")
}

// arrange takes a list in ascending order.
func arrange[T any](list []T, o order) []T {
	if o == descending {
		slices.Reverse(list)
	}
	return list
}
