"""The penalty P: the interface of a penalty, ours, the whole of P, and the checks of a user's."""
