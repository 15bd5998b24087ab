"""What the models of counts share: checks, replicates and overdispersion."""
