import { AppBar, List, ListItem, Typography } from '@mui/material';
import { QueryClient, QueryClientProvider, useQuery } from '@tanstack/react-query';
import axios from 'axios';
import { createRoot } from 'react-dom/client';
import { createBrowserRouter, RouterProvider } from 'react-router';

function Products() {
  const { data = [] } = useQuery({ queryKey: ['products'], queryFn: async () => (await axios('/products')).data });
  return (
    <>
      <AppBar>
        <Typography>Shop, revision 0</Typography>
      </AppBar>
      <List>
        {data.map(({ name }) => (
          <ListItem key={name}>{name}</ListItem>
        ))}
      </List>
    </>
  );
}

createRoot(document.getElementById('root')).render(
  <QueryClientProvider client={new QueryClient()}>
    <RouterProvider router={createBrowserRouter([{ path: '/', element: <Products /> }])} />
  </QueryClientProvider>,
);
