"""Who wants which stream: members, subscriptions and routers, and the requests that they make."""
